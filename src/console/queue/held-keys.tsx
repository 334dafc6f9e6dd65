import type { VNode } from 'preact';
import { Ordering } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { BrowsedEvent, QueuePage } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { api } from '../api.js';
import { moment, number } from '../format.js';
import { ONCE, useLoad } from '../loading.js';
import { linkHere } from '../route.js';
import { Card } from '../ui/layout.js';
import { type Column, Table } from '../ui/table.js';
import { EventState, priorityOf, receiptOf } from './event-columns.js';

const KEYS_SHOWN = 5;

interface HeldKey {
  readonly key: string;
  /** The first event of the key, for which the others wait. */
  readonly first: BrowsedEvent;
  waiting: number;
}

interface HeldKeysProps {
  clientId: string;
  head: QueuePage;
  priorities: boolean;
  /** In a queue that flows, a key that is with a consumer holds nothing up. */
  flowing: boolean;
}

/** The keys near the head whose events wait behind one that is failing, delayed or held. */
export function HeldKeys({ clientId, head, priorities, flowing }: HeldKeysProps): VNode | null {
  const ordering = useLoad((signal) => api.clients.getClient({ clientId }, { signal }), [], ONCE).value?.client
    ?.ordering;
  if (ordering === undefined || ordering === Ordering.NONE) return null;
  const byPublisher = ordering === Ordering.BY_PUBLISHER;
  const stuck = keysOf(head.events, byPublisher, priorities)
    .filter(({ first, waiting }) => waiting > 0 && (first.failures > 0 || first.retryTime || (first.held && !flowing)))
    .sort((a, b) => b.waiting - a.waiting);
  if (stuck.length === 0) return null;

  const columns: Column<HeldKey>[] = [
    {
      label: byPublisher ? 'Publisher' : 'Key',
      cell: ({ key }) => key,
      link: ({ first }) => linkHere({ event: receiptOf(first) }),
    },
    { label: 'Waiting', style: 'number', cell: ({ waiting }) => number(waiting) },
    {
      label: 'Behind',
      cell: ({ first }) => (
        <>
          Event {String(receiptOf(first))} <EventState event={first} />
        </>
      ),
    },
    { label: 'Why', style: 'minor fill', cell: ({ first }) => causeOf(first) },
  ];
  const scope = [
    stuck.length > KEYS_SHOWN && `The worst ${KEYS_SHOWN} of ${number(stuck.length)}.`,
    !head.atEnd && `Counted among the first ${number(head.events.length)} events.`,
  ];
  return (
    <Card title="Keys that hold it up" tools={<span class="muted">{scope.filter(Boolean).join(' ')}</span>}>
      <Table
        rows={stuck.slice(0, KEYS_SHOWN)}
        columns={columns}
        keyOf={({ first }) => receiptOf(first)}
        empty={<></>}
      />
    </Card>
  );
}

function keysOf(events: readonly BrowsedEvent[], byPublisher: boolean, priorities: boolean): HeldKey[] {
  const keys = new Map<string, HeldKey>();
  for (const event of events) {
    const key = event.queued?.event?.envelope?.[byPublisher ? 'publisher' : 'orderingKey'];
    if (!key) continue;
    // The order of a key holds within one priority.
    const line = `${priorities ? priorityOf(event) : ''} ${key}`;
    const known = keys.get(line);
    if (!known) keys.set(line, { key, first: event, waiting: 0 });
    else if (!event.held) known.waiting++;
  }
  return [...keys.values()];
}

function causeOf({ retryTime, holderSessionId, failureReason }: BrowsedEvent): string {
  const parts = [
    retryTime && `Next try at ${moment(retryTime)}`,
    holderSessionId > 0n && `Held by session ${holderSessionId}`,
    failureReason,
  ];
  return parts.filter(Boolean).join(' · ');
}
