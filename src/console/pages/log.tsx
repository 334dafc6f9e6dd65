import type { VNode } from 'preact';
import { type LogEntry, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import { api } from '../api.js';
import { moment, momentOfMs, words } from '../format.js';
import { afterTyping, ONCE, REFRESH_MS, reloadAll, useChanges, useLoad } from '../loading.js';
import { useRoute } from '../route.js';
import { type Found, search } from '../search.js';
import { Choice, Search, useSearch } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { TokenPager } from '../ui/search-parts.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, PAGE_ROWS, Table } from '../ui/table.js';

const ENTRIES_AT_ONCE = 1000;

const TOPICS = [
  ['', 'All topics'],
  ['warnings', 'Warnings and alerts'],
  ['alerts', 'Alerts'],
] as const;

const COLUMNS: readonly Column<LogEntry>[] = [
  { label: 'Time', style: 'time muted', cell: (entry) => moment(entry.createTime) },
  { label: 'Topic', cell: (entry) => <TopicBadge topic={entry.topic} /> },
  { label: 'Code', style: 'minor code', cell: (entry) => entry.code },
  { label: 'Broker', style: 'minor muted', cell: (entry) => entry.broker },
  { label: 'Entry', style: 'prose', cell: (entry) => entry.text },
];

/** Reads the log backwards until it has `enough` of the entries that are wanted. */
export function searchLog(
  {
    minTopic,
    wanted,
    ...bounds
  }: { minTopic: LogTopic; wanted: (entry: LogEntry) => boolean; from?: string; enough: number },
  signal: AbortSignal,
): Promise<Found<LogEntry>> {
  return search(async (pageToken) => {
    const request = { minTopic, newestFirst: true, pageSize: ENTRIES_AT_ONCE, pageToken };
    const { entries, nextPageToken } = await api.log.listLogEntries(request, { signal });
    return { items: entries.filter(wanted), nextPageToken };
  }, bounds);
}

export function LogPage(): VNode {
  const { show, from, q } = useRoute().query;
  const matches = useSearch();
  const minTopic = show === 'alerts' ? LogTopic.ALERT : show === 'warnings' ? LogTopic.WARNING : LogTopic.INFO;
  const wanted = ({ code, text, broker }: LogEntry): boolean => matches(code, text, broker);
  const load = async (signal: AbortSignal): Promise<Found<LogEntry>> => {
    if (q) await afterTyping();
    return searchLog({ minTopic, wanted, from, enough: PAGE_ROWS }, signal);
  };
  const changes = useChanges();
  const loaded = useLoad(load, [minTopic, from, q, q && changes], q ? ONCE : REFRESH_MS);
  const tools = (
    <>
      <Search label="Search the log" />
      <Choice name="show" label="Topic" options={TOPICS} />
      {q && <button onClick={reloadAll}>Search again</button>}
      {q && loaded.readMs && <span class="muted">Searched at {momentOfMs(loaded.readMs)}.</span>}
    </>
  );
  return (
    <>
      <Heading title="Server log" about="Of all the server's Brokers, newest first." />
      <Card tools={tools}>
        <Wait for={loaded} doing={q && 'Searching…'}>
          {({ items, nextPageToken }) => (
            <>
              <Table
                rows={items}
                columns={COLUMNS}
                keyOf={(entry) => entry.number}
                empty={<Empty title="No such entries" />}
              />
              <TokenPager next={nextPageToken} first="Newest" further="Older" />
            </>
          )}
        </Wait>
      </Card>
    </>
  );
}

export function TopicBadge({ topic }: { topic: LogTopic }): VNode {
  const tone = topic === LogTopic.ALERT ? 'bad' : topic === LogTopic.WARNING ? 'warn' : 'plain';
  return <Badge tone={tone}>{words(LogTopic, topic)}</Badge>;
}
