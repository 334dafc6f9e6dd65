import type { VNode } from 'preact';
import type { BrokerStats } from '../../../gen/ts/waybill/v1/broker_pb.js';
import { type LogEntry, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import type { ServerStats } from '../../../gen/ts/waybill/v1/server_pb.js';
import type { Work } from '../action.js';
import { api } from '../api.js';
import { FirstSteps } from '../define/first-steps.js';
import { HEALTH, healthOf, type QueueFlow } from '../flow.js';
import { counted, duration, moment, naturalOrder, number, rate, size } from '../format.js';
import { SLOW_REFRESH_MS, useLoad } from '../loading.js';
import { type Pulse, stalledCount, useDeadLetterQueues, usePulse } from '../pulse.js';
import { Callout } from '../queue/diagnosis.js';
import { link, shownBroker } from '../route.js';
import { Chart } from '../ui/chart.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Card, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';
import { searchLog, TopicBadge } from './log.js';
import { queueColumns, rowTone } from './queues.js';

const QUEUES_SHOWN = 6;
const ALERTS_SHOWN = 4;

export function OverviewPage(): VNode {
  const pulse = usePulse();
  const deadLetters = useDeadLetterQueues();
  const mayChange = useMayChange();
  const server = useLoad((signal) => api.server.getServer({}, { signal }), [], SLOW_REFRESH_MS).value?.server;
  const rank = (flow: QueueFlow): number => HEALTH.indexOf(healthOf(flow, deadLetters));
  const worstFirst = (pulse.value?.flows ?? []).toSorted(
    (a, b) => rank(a) - rank(b) || (a.stats.stalled ? 0 : naturalOrder(a.stats.name, b.stats.name)),
  );
  const about = pulse.value && [
    counted(pulse.value.sample.totalQueues, 'queue'),
    counted(pulse.value.stats.sessions, 'session'),
    ...(server ? [`Waybill ${server.version} at ${server.address}`] : []),
  ];
  return (
    <>
      <Heading title="Overview" about={about?.join(' · ')} />
      {server?.publishingPaused && <Paused />}
      <Wait for={pulse}>
        {(now) => (
          <>
            <Verdict now={now} worst={worstFirst[0]} />
            {mayChange && now.stats.publishedEvents + now.stats.deliveredEvents + now.sample.totalLength === 0n && (
              <FirstSteps hasQueues={now.flows.some(({ stats }) => stats.group !== '')} />
            )}
            <Charts history={now.history} />
            <Card title="Queues" tools={<a href={link('queues')}>All queues</a>}>
              <Table
                rows={worstFirst.slice(0, QUEUES_SHOWN)}
                columns={queueColumns(deadLetters)}
                keyOf={(flow) => flow.stats.name}
                classOf={(flow) => rowTone(flow, deadLetters)}
                empty={<Empty title="No queues yet">Each client has one.</Empty>}
              />
            </Card>
            <div class="halves">
              <Storage stats={now.stats} />
              <Alerts />
            </div>
          </>
        )}
      </Wait>
    </>
  );
}

function Paused(): VNode {
  const resume: Work = async ({ call }) => {
    await api.server.resumePublishing({}, call);
    return 'Publishing was resumed.';
  };
  return (
    <Callout tone="warn" title="Publishing is paused" text="Every Broker of this server refuses its publishers.">
      <ConfirmButton harmless label="Resume…" title="Resume publishing" verb="Resume" act={resume}>
        <p>This lets the publishers of all the server's Brokers go on.</p>
      </ConfirmButton>
    </Callout>
  );
}

/** The first thing on the page: whether anything is stuck, and the way there. */
function Verdict({ now, worst }: { now: Pulse; worst?: QueueFlow }): VNode | null {
  const deadLetters = useDeadLetterQueues();
  const stalled = stalledCount(now, deadLetters);
  if (!worst || healthOf(worst, deadLetters) !== 'Stalled') return null;
  const { name, length, oldestAge } = worst.stats;
  const text = `It holds ${counted(length, 'event')} and none is being acknowledged. The oldest has waited ${duration(oldestAge)}.`;
  return (
    <Callout
      tone="bad"
      title={stalled > 1 ? `${name} and ${counted(stalled - 1, 'other queue')} are stalled` : `${name} is stalled`}
      text={text}
    >
      <a class="button danger" href={link('queues', name)}>
        See why
      </a>
    </Callout>
  );
}

function Charts({ history }: Pick<Pulse, 'history'>): VNode {
  return (
    <div class="halves">
      <Chart
        title="Events a second"
        points={history}
        format={rate}
        series={[
          { label: 'Published', colour: 'blue', of: (reading) => reading.published },
          { label: 'Acknowledged', colour: 'green', of: (reading) => reading.acknowledged },
        ]}
      />
      <Chart
        title="Backlog"
        points={history}
        format={number}
        series={[{ label: 'Queued', colour: 'amber', of: (reading) => reading.backlog }]}
      />
    </div>
  );
}

function Storage({ stats }: { stats: BrokerStats }): VNode {
  const load = async (signal: AbortSignal): Promise<ServerStats | undefined> =>
    (await api.server.getServerStats({}, { signal })).stats;
  const server = useLoad(load, [], SLOW_REFRESH_MS).value;
  return (
    <Card title="Storage">
      <div class="stack padded">
        <Gauge label="Guaranteed events" used={stats.storedBytes} limit={stats.maxStoredBytes} />
        <Gauge label="Volatile events" used={stats.volatileBytes} limit={stats.maxVolatileBytes} />
        {server && server.diskBytes > 0n && (
          <Gauge label="Disk" used={server.diskBytes - server.diskFreeBytes} limit={server.diskBytes} />
        )}
      </div>
    </Card>
  );
}

function Gauge({ label, used, limit }: { label: string; used: bigint; limit: bigint }): VNode {
  const share = Math.min(1, Number(used) / Number(limit));
  return (
    <div class={`gauge ${share >= 0.95 ? 'bad' : share >= 0.8 ? 'warn' : 'info'}`}>
      <span>{label}</span>
      <span class="muted">
        {size(used)} of {size(limit)}
      </span>
      <progress aria-label={label} value={share} />
    </div>
  );
}

function Alerts(): VNode {
  const wanted = ({ broker }: LogEntry): boolean => broker === '' || broker === shownBroker();
  const request = { minTopic: LogTopic.WARNING, wanted, enough: ALERTS_SHOWN };
  const loaded = useLoad((signal) => searchLog(request, signal), [], SLOW_REFRESH_MS);
  return (
    <Card title="Latest alerts" tools={<a href={link('log')}>Server log</a>}>
      <Wait for={loaded}>
        {({ items: entries }) =>
          entries.length === 0 ? (
            <Empty title="No alerts or warnings" />
          ) : (
            <ul class="alerts">
              {entries.slice(0, ALERTS_SHOWN).map((entry) => (
                <li>
                  <TopicBadge topic={entry.topic} />{' '}
                  <span class="muted">
                    {moment(entry.createTime)} · {entry.broker ? `Broker ${entry.broker}` : 'Server'}
                  </span>{' '}
                  {entry.text}
                </li>
              ))}
            </ul>
          )
        }
      </Wait>
    </Card>
  );
}
