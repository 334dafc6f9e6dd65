import type { VNode } from 'preact';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrowsedEvent } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { DEFAULT_PRIORITY } from '../../base/priority.js';
import { moment, number, words } from '../format.js';
import { linkHere } from '../route.js';
import { preview } from '../ui/event-view.js';
import { Badge } from '../ui/layout.js';
import type { Column } from '../ui/table.js';

export const receiptOf = ({ queued }: BrowsedEvent): bigint => queued!.receipt;
export const priorityOf = ({ queued }: BrowsedEvent): number => queued?.event?.envelope?.priority ?? DEFAULT_PRIORITY;
const reasonOf = ({ failureReason, queued }: BrowsedEvent): string =>
  failureReason || (queued?.deadLetter?.detail ?? '');

/** The columns of a queue. One that says nothing about any of these events is left out. */
export function columnsFor(events: readonly BrowsedEvent[], priorities: boolean): Column<BrowsedEvent>[] {
  const optional = (label: string, style: string, cell: (event: BrowsedEvent) => string): Column<BrowsedEvent>[] =>
    events.some(cell) ? [{ label, style, cell }] : [];
  return [
    {
      label: 'Receipt',
      cell: (event) => String(receiptOf(event)),
      link: (event) => linkHere({ event: receiptOf(event) }),
    },
    { label: 'State', style: 'state', cell: (event) => <StateAndCause event={event} /> },
    ...optional('Priority', 'minor number', (event) => (priorities ? String(priorityOf(event)) : '')),
    ...optional('Key', 'minor aside brief', ({ queued }) => queued?.event?.envelope?.orderingKey ?? ''),
    { label: 'Type', style: 'minor aside', cell: ({ queued }) => queued?.event?.type },
    { label: 'Queued', style: 'minor aside muted', cell: ({ queued }) => moment(queued?.enqueueTime) },
    { label: 'Content', style: 'fill code', cell: ({ queued }) => preview(queued?.event) },
  ];
}

export function tickColumn(
  ticked: ReadonlySet<bigint>,
  tick: (receipt: bigint, on: boolean) => void,
): Column<BrowsedEvent> {
  const cell = (event: BrowsedEvent): VNode => (
    <input
      type="checkbox"
      aria-label={`Tick event ${receiptOf(event)}`}
      checked={ticked.has(receiptOf(event))}
      onChange={({ currentTarget }) => tick(receiptOf(event), currentTarget.checked)}
    />
  );
  return { label: 'Ticked', unlabelled: true, style: 'tick', cell };
}

function StateAndCause({ event }: { event: BrowsedEvent }): VNode {
  return (
    <>
      <EventState event={event} />
      {event.retryTime && <small>Next try at {moment(event.retryTime)}</small>}
      {reasonOf(event) && <small>{reasonOf(event)}</small>}
    </>
  );
}

export function EventState({ event: { failures, held, retryTime, queued } }: { event: BrowsedEvent }): VNode {
  if (failures > 0) return <Badge tone="bad">Failed {number(failures)}×</Badge>;
  if (held) return <Badge tone="good">Held</Badge>;
  if (queued?.deadLetter) return <Badge tone="info">{words(DeadLetterReason, queued.deadLetter.reason)}</Badge>;
  return <Badge>{retryTime ? 'Delayed' : 'Waiting'}</Badge>;
}
