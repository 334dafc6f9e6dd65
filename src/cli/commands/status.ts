import { setTimeout } from 'node:timers/promises';
import { timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import {
  type BrokerInfo,
  BrokerInfoSchema,
  type BrokerStats,
  BrokerStatsSchema,
} from '../../../gen/ts/waybill/v1/broker_pb.js';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { type LogEntry, LogEntrySchema, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import {
  type ServerInfo,
  ServerInfoSchema,
  type ServerStats,
  ServerStatsSchema,
} from '../../../gen/ts/waybill/v1/server_pb.js';
import { ServerService } from '../../../gen/ts/waybill/v1/server_service_pb.js';
import { hasReason } from '../../base/errors.js';
import { paged } from '../../transport/pages.js';
import { duration, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { entryText, newest } from './log.js';
import { messageJson } from '../output/output.js';
import { diskText, shareText } from './server.js';
import { counted, DURATION_UNITS, formatDuration, formatSize, tableLines } from '../output/text.js';

const SHOWN_ALERTS = 5;

/** What the caller may not see is left out. */
interface Status {
  readonly server: ServerInfo;
  readonly stats?: ServerStats;
  readonly brokers: { info: BrokerInfo; stats?: BrokerStats }[];
  readonly alerts: LogEntry[];
}

export const addStatusCommands: Commands = (program, cli) => {
  program
    .command('status')
    .description('Show the server, its Brokers and its latest alerts at a glance')
    .addHelpText('after', examples('waybill status', 'waybill status --server broker.example.com --json'))
    .action(async () => {
      const status = await readStatus(cli);
      await (cli.json ? cli.out.json(statusJson(status)) : cli.out.lines(statusLines(status)));
    });

  program
    .command('ping')
    .description('Check that the server answers; the exit status tells')
    .option('--count <count>', 'how many times to ask', wholeNumber(1), 1)
    .option('--wait <seconds>', 'keep trying this long for a server that is not up yet', duration)
    .addHelpText('after', examples('waybill ping', 'waybill ping --wait 30'))
    .action(async ({ count, wait = 0 }: { count: number; wait?: number }) => {
      const giveUpMs = Date.now() + wait;
      for (let answered = 0; answered < count;) {
        try {
          await ping(cli);
          answered++;
        } catch (error) {
          if (Date.now() >= giveUpMs || !hasReason(error, 'UNREACHABLE', 'TIMED_OUT', 'SERVER_STOPPING', 'STANDBY'))
            throw error;
          await setTimeout(100);
        }
      }
    });
};

async function ping(cli: Cli): Promise<void> {
  const servers = cli.service(ServerService);
  // The first call also connects, which is not what is measured.
  await servers.getServer({}, { timeoutMs: 10_000 });
  const startMs = performance.now();
  const { version } = (await servers.getServer({}, { timeoutMs: 10_000 })).server!;
  const milliseconds = Number((performance.now() - startMs).toFixed(2));
  const { address } = cli.channel;
  await cli.out.result(`Waybill ${version} at ${address} answered in ${milliseconds} ms.`, {
    address,
    version,
    milliseconds,
  });
}

async function readStatus(cli: Cli): Promise<Status> {
  const [servers, brokerService] = [cli.service(ServerService), cli.service(BrokerService)];
  const server = (await servers.getServer({})).server!;
  const stats = (await ifShown(servers.getServerStats({})))?.stats;
  const brokers: Status['brokers'] = [];
  for await (const info of paged(
    (pageToken) => brokerService.listBrokers({ pageToken }),
    (page) => page.brokers,
  )) {
    brokers.push({ info, stats: (await ifShown(brokerService.getBrokerStats({ broker: info.name })))?.stats });
  }
  const startTime = timestampFromMs(nowMs(stats) - DURATION_UNITS.d);
  const alerts = await ifShown(newest(cli, { minTopic: LogTopic.ALERT, startTime }, SHOWN_ALERTS));
  return { server, stats, brokers, alerts: alerts ?? [] };
}

function ifShown<Result>(call: Promise<Result>): Promise<Result | undefined> {
  return call.catch((error: unknown) => {
    if (hasReason(error, 'PERMISSION_DENIED', 'BROKER_NOT_FOUND', 'STORE_FAILED')) return undefined;
    throw error;
  });
}

/** By the server's clock, where the caller may read it. */
function nowMs(stats?: ServerStats): number {
  return stats?.readTime ? timestampMs(stats.readTime) : Date.now();
}

function statusLines({ server, stats, brokers, alerts }: Status): string[] {
  const uptime = formatDuration(Math.max(Math.floor((nowMs(stats) - timestampMs(server.startTime!)) / 1000), 0) * 1000);
  const lines = [`Waybill ${server.version} at ${server.address}, up ${uptime}`];
  if (server.description) lines.push(server.description);
  if (stats) {
    const connections = (stats.plainConnections?.open ?? 0n) + (stats.tlsConnections?.open ?? 0n);
    const disk = diskText(stats);
    lines.push(
      `${counted(connections, 'connection')}, memory ${formatSize(stats.residentBytes)}${disk ? `, disk ${disk}` : ''}`,
    );
  }
  if (server.publishingPaused) lines.push('Publishing is PAUSED. "waybill server resume" ends that.');
  const rows = brokers.map(({ info, stats: of }) => [
    `${info.name}${info.isDefault ? ' *' : ''}`,
    ...[of?.clients, of?.sessions, of?.publishedEvents, of?.unclaimedEvents, of?.backlogEvents],
    info.available ? of && shareText(of.storedBytes, of.maxStoredBytes) : 'reopening',
  ]);
  const labels = ['Broker', 'Clients', 'Sessions', 'Published', 'Unclaimed', 'Backlog', 'Stored'];
  lines.push('', ...(rows.length > 0 ? tableLines(labels, rows) : ['No Brokers.']));
  if (alerts.length > 0) lines.push('', 'Latest alerts of the last 24 hours:', ...alerts.map(entryText));
  return lines;
}

function statusJson({ server, stats, brokers, alerts }: Status): object {
  return {
    server: messageJson(ServerInfoSchema, server),
    stats: stats && messageJson(ServerStatsSchema, stats),
    brokers: brokers.map(({ info, stats: of }) => ({
      ...messageJson(BrokerInfoSchema, info),
      stats: of && messageJson(BrokerStatsSchema, of),
    })),
    alerts: alerts.map((entry) => messageJson(LogEntrySchema, entry)),
  };
}
