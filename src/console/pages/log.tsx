import type { VNode } from 'preact';
import { type LogEntry, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import { api } from '../api.js';
import { moment, words } from '../format.js';
import { useLoad } from '../loading.js';
import { linkHere, useRoute } from '../route.js';
import { Choice, Search, useSearch } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

const ENTRIES_AT_ONCE = 1000;

const COLUMNS: readonly Column<LogEntry>[] = [
  { label: 'Time', style: 'muted', cell: (entry) => moment(entry.createTime) },
  { label: 'Topic', cell: (entry) => <TopicBadge topic={entry.topic} /> },
  { label: 'Code', style: 'minor code', cell: (entry) => entry.code },
  { label: 'Broker', style: 'minor muted', cell: (entry) => entry.broker },
  { label: 'Entry', style: 'prose', cell: (entry) => entry.text },
];

export function LogPage(): VNode {
  const { show, older } = useRoute().query;
  const matches = useSearch();
  const minTopic = show === 'alerts' ? LogTopic.ALERT : show === 'warnings' ? LogTopic.WARNING : LogTopic.INFO;
  const request = { minTopic, newestFirst: true, pageSize: ENTRIES_AT_ONCE, pageToken: older };
  const loaded = useLoad((signal) => api.log.listLogEntries(request, { signal }), [minTopic, older]);
  const topics = [
    ['', 'All topics'],
    ['warnings', 'Warnings and alerts'],
    ['alerts', 'Alerts'],
  ] as const;
  const tools = (
    <>
      <Search label="Search these entries" />
      <Choice name="show" label="Topic" options={topics} />
    </>
  );
  return (
    <>
      <Heading title="Server log" about="Newest first, a thousand entries at a time.">
        {older && (
          <a class="button" href={linkHere({ older: undefined })}>
            Newest
          </a>
        )}
        {loaded.value?.nextPageToken && (
          <a class="button" href={linkHere({ older: loaded.value.nextPageToken })}>
            Older
          </a>
        )}
      </Heading>
      <Card tools={tools}>
        <Wait for={loaded}>
          {({ entries }) => (
            <Table
              rows={entries.filter(({ code, text, broker }) => matches(code, text, broker))}
              columns={COLUMNS}
              keyOf={(entry) => entry.number}
              empty={<Empty title="No such entries" />}
            />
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
