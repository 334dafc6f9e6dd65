import type { Timestamp } from '@bufbuild/protobuf/wkt';
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { api, listAll } from '../api.js';
import { FlowMeter, HEALTH, healthOf, type QueueFlow } from '../flow.js';
import { counted, duration, msOf, naturalOrder, number, rate, size, words } from '../format.js';
import { useLoad } from '../loading.js';
import { useDeadLetterQueues } from '../pulse.js';
import { HealthBadge } from '../queue/health-badge.js';
import { link, useRoute } from '../route.js';
import { Choice, Search, useSearch } from '../ui/form.js';
import { Card, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

export function QueuesPage(): VNode {
  const meter = useMemo(() => new FlowMeter(), []);
  const deadLetters = useDeadLetterQueues();
  const { show } = useRoute().query;
  const matches = useSearch();
  const loaded = useLoad(async (signal) => {
    let readTime: Timestamp | undefined;
    const queues = await listAll(
      (paging) => api.clients.listQueueStats(paging, { signal }),
      (page) => ((readTime = page.readTime), page.queues),
    );
    return meter.measure(readTime, queues);
  }, []);
  const wanted = (flow: QueueFlow): boolean =>
    matches(flow.stats.name, flow.stats.group) && (!show || healthOf(flow, deadLetters) === show);
  const tools = (
    <>
      <Search label="Search by name or group" />
      <Choice name="show" label="State" options={[['', 'Any state'], ...HEALTH.map((name) => [name, name] as const)]} />
    </>
  );
  return (
    <>
      <Heading title="Queues" about={loaded.value && counted(loaded.value.length, 'queue')} />
      <Card tools={tools}>
        <Wait for={loaded}>
          {(flows) => (
            <Table
              rows={flows.filter(wanted).sort((a, b) => naturalOrder(a.stats.name, b.stats.name))}
              columns={queueColumns(deadLetters)}
              keyOf={(flow) => flow.stats.name}
              classOf={(flow) => rowTone(flow, deadLetters)}
              sortBy="State"
              empty={<Empty title={flows.length > 0 ? 'No queue matches' : 'No queues yet'} />}
            />
          )}
        </Wait>
      </Card>
    </>
  );
}

export function rowTone(flow: QueueFlow, deadLetters: ReadonlySet<string>): string {
  const health = healthOf(flow, deadLetters);
  return health === 'Stalled' ? 'bad' : health === 'Growing' ? 'warn' : '';
}

export function queueColumns(deadLetters: ReadonlySet<string>): Column<QueueFlow>[] {
  const figure = (
    label: string,
    order: (flow: QueueFlow) => number | bigint,
    cell: (flow: QueueFlow) => string,
  ): Column<QueueFlow> => ({ label, order, cell, style: label === 'Events' ? 'number' : 'number minor' });
  return [
    {
      label: 'Queue',
      cell: ({ stats }) => stats.name,
      order: ({ stats }) => stats.name,
      link: ({ stats }) => link('queues', stats.name),
    },
    {
      label: 'State',
      cell: (flow) => <HealthBadge health={healthOf(flow, deadLetters)} />,
      order: (flow) => -HEALTH.indexOf(healthOf(flow, deadLetters)),
    },
    {
      label: 'Group',
      style: 'minor muted',
      cell: ({ stats }) => stats.group || words(QueueKind, stats.kind),
      order: ({ stats }) => stats.group,
    },
    figure(
      'Events',
      ({ stats }) => stats.length,
      ({ stats }) => number(stats.length),
    ),
    figure(
      'Oldest',
      ({ stats }) => msOf(stats.oldestAge),
      ({ stats }) => duration(stats.oldestAge) || '–',
    ),
    figure(
      'In',
      ({ inRate }) => inRate ?? 0,
      ({ inRate }) => rate(inRate),
    ),
    figure(
      'Out',
      ({ outRate }) => outRate ?? 0,
      ({ outRate }) => rate(outRate),
    ),
    figure(
      'Sessions',
      ({ stats }) => stats.sessions,
      ({ stats }) => number(stats.sessions),
    ),
    figure(
      'Size',
      ({ stats }) => stats.bytes,
      ({ stats }) => size(stats.bytes),
    ),
  ];
}
