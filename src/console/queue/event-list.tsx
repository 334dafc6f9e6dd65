import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { DeadLetterReason, EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrowsedEvent } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { api } from '../api.js';
import { counted, cut, moment, number, words } from '../format.js';
import { REFRESH_MS, useLoad } from '../loading.js';
import { go, linkHere, type Route, useRoute, wholeNumber } from '../route.js';
import { showDialog } from '../ui/dialog.js';
import { Form } from '../ui/form.js';
import { Badge, Card } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, PAGE_ROWS, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';
import { fieldsOf } from './content.js';
import { useEventTypes } from './draft.js';
import type { QueueLock } from './lock.js';
import { RepairDialog, type RepairKind, type Selection } from './repair-dialog.js';

interface Window {
  readonly events: BrowsedEvent[];
  readonly atEnd: boolean;
  readonly length: bigint;
}

/** One page of a queue, from any position. The server filters, and the browser never has more than the page. */
export function EventList({ lock, usualType }: { lock: QueueLock; usualType?: string }): VNode {
  const { query } = useRoute();
  const { filter = '', from, event: open } = query;
  const type = filteredType(query);
  const index = wholeNumber(from);
  const filters = type ? [{ type, filter }] : [];
  const [examined, setExamined] = useState(0n);
  const [ticked, setTicked] = useState<ReadonlySet<bigint>>(new Set());
  const untick = (): void => setTicked(new Set());
  useEffect(untick, [type, filter, from]);
  const loaded = useLoad(
    (signal) => readWindow({ queue: lock.queue, index, filters }, signal, setExamined),
    [type, filter, index],
    // A search may read the whole queue, so it is not repeated unasked.
    type ? 0 : REFRESH_MS,
  );
  const events = loaded.value?.events ?? [];
  const receipts = events.map(receiptOf).filter((receipt) => ticked.has(receipt));
  const tick = (receipt: bigint, on: boolean): void =>
    setTicked(new Set(on ? [...receipts, receipt] : receipts.filter((other) => other !== receipt)));
  const mayChange = useMayChange();

  const tools = (
    <>
      <FilterForm key={`${type} ${filter}`} usualType={usualType} />
      {mayChange && ticked.size > 0 && <button onClick={untick}>Untick</button>}
      {mayChange && events.length > 0 && (
        <RepairButtons
          lock={lock}
          scope={ticked.size > 0 ? `${receipts.length} ticked` : type ? 'matches' : 'all'}
          selection={ticked.size > 0 ? { receipts } : type ? { filters } : { all: true }}
          onDone={untick}
          deadLetters={events.some(({ queued }) => queued?.deadLetter?.source)}
        />
      )}
    </>
  );
  return (
    <Card tools={tools}>
      <Wait for={loaded} doing={type && `Searching… ${counted(examined, 'event')} so far`}>
        {(window) => (
          <>
            <Table
              rows={events}
              columns={mayChange ? [tickColumn(ticked, tick), ...COLUMNS] : COLUMNS}
              keyOf={receiptOf}
              classOf={(event) => (String(receiptOf(event)) === open ? 'current' : event.failures > 0 ? 'bad' : '')}
              empty={
                <Empty
                  title={
                    window.length === 0n
                      ? 'The queue is empty'
                      : type
                        ? 'No event matches'
                        : 'No event is this far back'
                  }
                />
              }
            />
            {(index > 0n || !window.atEnd) && <Position window={window} index={index} filtered={Boolean(type)} />}
          </>
        )}
      </Wait>
    </Card>
  );
}

/** An address with a filter and no type means every type, as on the command line. */
const filteredType = ({ type, filter }: Route['query']): string => type || (filter ? '*' : '');

/** One call looks at a bounded number of events, so a search goes on until it has a page or reaches the end. */
async function readWindow(
  request: { queue: string; index: bigint; filters: { type: string; filter: string }[] },
  signal: AbortSignal,
  onProgress: (examined: bigint) => void,
): Promise<Window> {
  const events: BrowsedEvent[] = [];
  for (let pageToken = '', examined = 0n; ;) {
    onProgress(examined);
    const paging = { pageToken, index: pageToken ? 0n : request.index, pageSize: PAGE_ROWS - events.length };
    const reply = await api.queues.browseQueue({ ...request, ...paging, format: EventFormat.FIELDS }, { signal });
    const page = reply.page!;
    events.push(...page.events);
    examined += page.examined;
    pageToken = reply.nextPageToken;
    // Without a filter, a short page means that the events are large, and that these are enough.
    const enough = events.length >= (request.filters.length > 0 ? PAGE_ROWS : 1);
    if (enough || !pageToken) return { events, atEnd: !pageToken, length: page.queueLength };
  }
}

const receiptOf = ({ queued }: BrowsedEvent): bigint => queued!.receipt;

const COLUMNS: readonly Column<BrowsedEvent>[] = [
  {
    label: 'Receipt',
    cell: (event) => String(receiptOf(event)),
    link: (event) => linkHere({ event: receiptOf(event) }),
  },
  { label: 'State', cell: (event) => <EventState event={event} /> },
  { label: 'Type', style: 'minor aside', cell: ({ queued }) => queued?.event?.type },
  { label: 'Queued', style: 'minor aside muted', cell: ({ queued }) => moment(queued?.enqueueTime) },
  { label: 'Content', style: 'fill code', cell: ({ queued }) => preview(fieldsOf(queued?.event)) },
];

function preview(fields: object): string {
  const members = Object.entries(fields).slice(0, 12);
  return cut(members.map(([name, value]) => `${name}: ${cut(JSON.stringify(value), 60)}`).join(', '), 240);
}

function tickColumn(ticked: ReadonlySet<bigint>, tick: (receipt: bigint, on: boolean) => void): Column<BrowsedEvent> {
  const cell = (event: BrowsedEvent): VNode => (
    <input
      type="checkbox"
      aria-label={`Tick event ${receiptOf(event)}`}
      checked={ticked.has(receiptOf(event))}
      onChange={({ currentTarget }) => tick(receiptOf(event), currentTarget.checked)}
    />
  );
  return { label: '', style: 'tick', cell };
}

export function EventState({ event: { failures, held, retryTime, queued } }: { event: BrowsedEvent }): VNode {
  if (failures > 0) return <Badge tone="bad">Failed {number(failures)}×</Badge>;
  if (held) return <Badge tone="good">Held</Badge>;
  if (queued?.deadLetter) return <Badge tone="info">{words(DeadLetterReason, queued.deadLetter.reason)}</Badge>;
  return <Badge>{retryTime ? 'Delayed' : 'Waiting'}</Badge>;
}

function FilterForm({ usualType }: { usualType?: string }): VNode {
  const { query } = useRoute();
  const [type, setType] = useState(filteredType(query));
  const known = useEventTypes().value?.filter(({ systemDefined }) => !systemDefined) ?? [];
  const names = new Set([type, usualType ?? '', ...known.map(({ name }) => name)]);
  const apply = (chosen: string, filter: string): void => go(linkHere({ type: chosen, filter, from: undefined }));
  return (
    // A filter reads the fields of one type. Unless one is chosen, that of the event at the head is meant.
    <Form class="row grow" onSubmit={({ filter }) => apply(type || (filter && (usualType ?? '*')), filter)}>
      <select aria-label="Event type" value={type} onChange={(event) => setType(event.currentTarget.value)}>
        <option value="">Any type</option>
        {[...names].filter(Boolean).map((name) => (
          <option value={name}>{name}</option>
        ))}
      </select>
      <input
        type="search"
        name="filter"
        aria-label="Filter"
        placeholder="Such as: total > 100"
        defaultValue={query.filter}
      />
      <button>Filter</button>
      {filteredType(query) && (
        <button type="button" onClick={() => apply('', '')}>
          Clear
        </button>
      )}
    </Form>
  );
}

function RepairButtons(props: {
  lock: QueueLock;
  scope: string;
  selection: Selection;
  deadLetters: boolean;
  onDone: () => void;
}): VNode {
  const { lock, scope, selection, deadLetters, onDone } = props;
  const open = (kind: RepairKind) => () =>
    showDialog(<RepairDialog lock={lock} kind={kind} selection={selection} onDone={onDone} />);
  // When the ticked events have left the queue, the buttons must not turn to all the others.
  const gone = selection.receipts?.length === 0;
  return (
    <div class="row">
      {deadLetters && (
        <button disabled={gone} onClick={open('resend')}>
          Send {scope} back…
        </button>
      )}
      <button disabled={gone} onClick={open('move')}>
        Move {scope}…
      </button>
      <button disabled={gone} onClick={open('delete')}>
        Delete {scope}…
      </button>
    </div>
  );
}

function Position({ window, index, filtered }: { window: Window; index: bigint; filtered: boolean }): VNode {
  const { events, atEnd, length } = window;
  const rows = BigInt(PAGE_ROWS);
  const next = (events.at(-1)?.index ?? index) + 1n;
  const jump = (to: bigint): void => go(linkHere({ from: to > 0n ? to : undefined }));
  const step = (label: string, to: bigint, disabled: boolean): VNode => (
    <button disabled={disabled} onClick={() => jump(to)}>
      {label}
    </button>
  );
  const shown = filtered ? `${number(events.length)} shown` : `${number(index + 1n)}–${number(next)}`;
  return (
    <footer class="pager">
      <span>{events.length > 0 && `${shown} of ${number(length)}`}</span>
      <Form class="row" onSubmit={({ position }) => jump(wholeNumber(position.replace(/\D/g, '')) - 1n)}>
        <input name="position" inputMode="numeric" size={6} aria-label="Go to position" placeholder="Go to…" />
      </Form>
      {step('Head', 0n, index === 0n)}
      {!filtered && step('Previous', index - rows, index === 0n)}
      {step('Next', next, atEnd)}
      {!filtered && step('Tail', length - rows, atEnd)}
    </footer>
  );
}
