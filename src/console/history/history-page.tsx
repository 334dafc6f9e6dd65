import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import type {
  HistoryEvent,
  HistoryGap,
  HistorySelection,
  HistoryStats,
} from '../../../gen/ts/waybill/v1/history_pb.js';
import { api, listAll } from '../api.js';
import { FilterFields, useFilterForm } from '../filter-form.js';
import { counted, exactMoment, moment, number, size } from '../format.js';
import { ONCE, SLOW_REFRESH_MS, useChanges, useLoad } from '../loading.js';
import { link, type Route, useRoute } from '../route.js';
import { type Found, search } from '../search.js';
import { serverTime } from '../times.js';
import { DialogButton } from '../ui/dialog.js';
import { eventColumns } from '../ui/event-view.js';
import { bind, Form, TextField, Tick } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { SearchNote, TokenPager } from '../ui/search-parts.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, PAGE_ROWS, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';
import { Gaps, ReplayDialog } from './replay-dialog.js';
import { Replays } from './replays.js';
import { CONDITIONS, selectionOf } from './selection.js';

type Result = Found<HistoryEvent> & { readonly selection: HistorySelection; readonly gaps: HistoryGap[] };

const EVENT_COLUMNS: readonly Column<HistoryEvent>[] = [
  { label: 'Routed', style: 'time muted', cell: ({ routeTime }) => moment(routeTime) },
  ...eventColumns<HistoryEvent>(({ routeTime }) => ({ Routed: exactMoment(routeTime) })),
  { label: 'Fate', unlabelled: true, cell: ({ unclaimed }) => unclaimed && <Badge tone="warn">Unclaimed</Badge> },
];

const TYPE_COLUMNS: readonly Column<HistoryStats>[] = [
  { label: 'Type', cell: ({ type }) => <a href={link('types', type)}>{type}</a> },
  { label: 'Events', style: 'number', cell: ({ length }) => number(length) },
  { label: 'Size', style: 'number', cell: ({ bytes }) => size(bytes) },
  {
    label: 'Complete since',
    style: 'minor muted',
    cell: ({ completeTime }) => moment(completeTime) || 'It was created',
  },
];

export function HistoryPage(): VNode {
  const kept = useLoad(
    (signal) =>
      listAll(
        (paging) => api.history.listHistoryStats(paging, { signal }),
        (page) => page.types,
      ),
    [],
    SLOW_REFRESH_MS,
  );
  const none = (
    <Empty title="No event type keeps a history">
      Edit an <a href={link('types')}>event type</a> and give it <code>{'history { maxAge = 24 h; }'}</code>.
    </Empty>
  );
  const mayChange = useMayChange();
  return (
    <>
      <Heading title="History" about="Events that this Broker has routed, newest first, to search and to replay." />
      <Replays />
      {mayChange && Boolean(kept.value?.length) && <HistorySearch />}
      <Card title="What is kept">
        <Wait for={kept}>
          {(types) => (
            <Table rows={types} columns={TYPE_COLUMNS} keyOf={({ type }) => type} pageKey="types" empty={none} />
          )}
        </Wait>
      </Card>
    </>
  );
}

function HistorySearch(): VNode {
  const { query } = useRoute();
  const form = useFilterForm('search of history', CONDITIONS);
  const { draft } = form;
  const [examined, setExamined] = useState(0n);
  const keys = [...Object.keys(CONDITIONS).map((key) => query[key]), query.from, useChanges()];
  const loaded = useLoad((signal) => find(query, signal, setExamined), keys, ONCE);
  const selection = form.unapplied ? undefined : loaded.value?.selection;
  const tools = (
    <Form class="stack grow" onSubmit={form.apply}>
      <div class="row grow">
        <FilterFields form={form} error={loaded.error} />
      </div>
      <div class="conditions">
        <TextField label="Since" hint="2 h, or 2026-03-01 14:30" {...bind(draft, 'since')} />
        <TextField label="Until" hint="Now" {...bind(draft, 'until')} />
        <TextField label="Event id" {...bind(draft, 'id')} />
        <TextField label="Track id" {...bind(draft, 'track')} />
      </div>
      <div class="row">
        <button class="primary">Search</button>
        <button type="button" onClick={form.clear}>
          Clear
        </button>
        {selection && (
          <DialogButton label="Replay matches…" dialog={<ReplayDialog selection={selection} client={query.client} />} />
        )}
        {form.unapplied && <span class="muted">Not applied yet. Press Search.</span>}
        <Tick
          label="Only those that no queue took"
          value={draft.value.unclaimed !== ''}
          onChange={(on) => draft.edit({ unclaimed: on ? '1' : '' })}
        />
      </div>
    </Form>
  );
  return (
    <Card tools={tools}>
      <Wait for={loaded} doing={`Searching… ${counted(examined, 'event')} so far`}>
        {(result) => (
          <>
            <SearchNote found={result} readMs={loaded.readMs}>
              <Gaps gaps={result.gaps} />
            </SearchNote>
            <Table
              rows={result.items}
              columns={EVENT_COLUMNS}
              keyOf={(event) => event.number}
              empty={<Empty title="No event matches" />}
            />
            <TokenPager next={result.nextPageToken} first="Newest" further="Older" />
          </>
        )}
      </Wait>
    </Card>
  );
}

async function find(
  query: Route['query'],
  signal: AbortSignal,
  onProgress: (examined: bigint) => void,
): Promise<Result> {
  const selection = selectionOf(query, await serverTime({ signal }));
  const gaps: HistoryGap[] = [];
  const step = async (pageToken: string, found: number): Promise<Found<HistoryEvent>> => {
    const request = {
      selection,
      newestFirst: true,
      format: EventFormat.FIELDS,
      pageToken,
      pageSize: PAGE_ROWS - found,
    };
    const reply = await api.history.listHistory(request, { signal });
    gaps.push(...reply.gaps);
    return { ...reply, items: reply.events };
  };
  return { ...(await search(step, { from: query.from, enough: PAGE_ROWS, onProgress })), selection, gaps };
}
