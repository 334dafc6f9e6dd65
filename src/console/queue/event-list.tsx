import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrowsedEvent } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { api } from '../api.js';
import { type Filters, FilterFields, filtersOf, useFilterForm } from '../filter-form.js';
import { counted, number } from '../format.js';
import { ONCE, REFRESH_MS, useChanges, useLoad } from '../loading.js';
import { go, linkHere, useRoute, wholeNumber } from '../route.js';
import { type Found, search } from '../search.js';
import { showDialog } from '../ui/dialog.js';
import { Form } from '../ui/form.js';
import { Card } from '../ui/layout.js';
import { SearchNote } from '../ui/search-parts.js';
import { Empty, Wait } from '../ui/states.js';
import { PAGE_ROWS, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';
import { columnsFor, receiptOf, tickColumn } from './event-columns.js';
import type { QueueLock } from './lock.js';
import { RepairDialog, type RepairKind, type Selection } from './repair-dialog.js';

type Window = Found<BrowsedEvent> & { readonly length: bigint };

/** One page of a queue, from any position. The server filters, and the browser never has more than the page. */
export function EventList({ lock, priorities }: { lock: QueueLock; priorities: boolean }): VNode {
  const { query } = useRoute();
  const { type, filter, from, event: open } = query;
  const index = wholeNumber(from);
  const filters = filtersOf(query);
  const filtered = filters.length > 0;
  const form = useFilterForm(`filter of ${lock.queue}`, { type: '', filter: '' });
  const [examined, setExamined] = useState(0n);
  const [ticked, setTicked] = useState<ReadonlySet<bigint>>(new Set());
  const untick = (): void => setTicked(new Set());
  useEffect(untick, [type, filter, from]);
  const changes = useChanges();
  const loaded = useLoad(
    (signal) => readWindow({ queue: lock.queue, index, filters }, signal, setExamined),
    [type, filter, index, filtered && changes],
    // A search may read the whole queue, so it is not repeated unasked.
    filtered ? ONCE : REFRESH_MS,
  );
  const events = loaded.value?.items ?? [];
  const receipts = events.map(receiptOf).filter((receipt) => ticked.has(receipt));
  const tick = (receipt: bigint, on: boolean): void =>
    setTicked(new Set(on ? [...receipts, receipt] : receipts.filter((other) => other !== receipt)));
  const mayChange = useMayChange();

  const tools = (
    <>
      <Form class="row grow" onSubmit={form.apply}>
        <FilterFields form={form} error={loaded.error} />
        <button>Filter</button>
        {(filtered || form.unapplied) && (
          <button type="button" onClick={form.clear}>
            Clear
          </button>
        )}
      </Form>
      {mayChange && ticked.size > 0 && <button onClick={untick}>Untick</button>}
      {form.unapplied && <span class="muted">Not applied yet. Press Filter.</span>}
      {mayChange && events.length > 0 && !form.unapplied && (
        <RepairButtons
          lock={lock}
          scope={ticked.size > 0 ? `${receipts.length} ticked` : filtered ? 'matches' : 'all'}
          selection={ticked.size > 0 ? { receipts } : filtered ? { filters } : { all: true }}
          onDone={untick}
          deadLetters={events.some(({ queued }) => queued?.deadLetter?.source)}
        />
      )}
    </>
  );
  const columns = columnsFor(events, priorities);
  const none = filtered ? 'No event matches' : 'No event is this far back';
  return (
    <Card tools={tools}>
      <Wait for={loaded} doing={filtered ? `Searching… ${counted(examined, 'event')} so far` : undefined}>
        {(window) => (
          <>
            {filtered && <SearchNote found={window} readMs={loaded.readMs} />}
            <Table
              rows={events}
              columns={mayChange ? [tickColumn(ticked, tick), ...columns] : columns}
              keyOf={receiptOf}
              classOf={(event) => (String(receiptOf(event)) === open ? 'current' : event.failures > 0 ? 'bad' : '')}
              empty={<Empty title={window.length === 0n ? 'The queue is empty' : none} />}
            />
            {(index > 0n || window.nextPageToken) && <Position window={window} index={index} filtered={filtered} />}
          </>
        )}
      </Wait>
    </Card>
  );
}

async function readWindow(
  request: { queue: string; index: bigint; filters: Filters },
  signal: AbortSignal,
  onProgress: (examined: bigint) => void,
): Promise<Window> {
  let length = 0n;
  const step = async (pageToken: string, found: number): Promise<Found<BrowsedEvent>> => {
    const paging = { pageToken, index: pageToken ? 0n : request.index, pageSize: PAGE_ROWS - found };
    const reply = await api.queues.browseQueue({ ...request, ...paging, format: EventFormat.FIELDS }, { signal });
    const { events, examined, unfit, queueLength } = reply.page!;
    length = queueLength;
    return { items: events, examined, unfit, nextPageToken: reply.nextPageToken };
  };
  // Without a filter, a short page means that the events are large, and that these are enough.
  const found = await search(step, { enough: request.filters.length > 0 ? PAGE_ROWS : 1, onProgress });
  return { ...found, length };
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
  const { items: events, nextPageToken, length } = window;
  const atEnd = !nextPageToken;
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
