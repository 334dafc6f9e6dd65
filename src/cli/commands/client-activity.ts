import type { Command } from 'commander';
import { SessionSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { type QueueStats, QueueStatsSchema } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { quote } from '../../base/errors.js';
import { paged } from '../../transport/pages.js';
import { uint64 } from '../arguments.js';
import { type Cli, examples } from '../cli.js';
import { counterText } from '../output/counter-text.js';
import { cellText, counted, formatSize } from '../output/text.js';

/** The commands about what a client is doing: its sessions and its queue. */
export function addActivityCommands(client: Command, cli: Cli): void {
  client
    .command('stats [id]')
    .description("Show a client's statistics, or a table of every queue")
    .addHelpText('after', examples('waybill client stats', 'waybill client stats invoices'))
    .action((clientId?: string) => (clientId === undefined ? showAllQueues(cli) : showStats(cli, clientId)));

  client
    .command('sessions <id>')
    .description("List a client's open sessions")
    .addHelpText('after', examples('waybill client sessions invoices'))
    .action((clientId: string) => showSessions(cli, clientId));

  client
    .command('disconnect <id>')
    .description("End a client's sessions. The events that they hold come again")
    .option('--session <number>', 'end only this one', uint64)
    .addHelpText('after', examples('waybill client disconnect workers --session 12'))
    .action(async (clientId: string, { session }: { session?: bigint }) => {
      await cli.confirm(`End ${session === undefined ? 'every session' : `session ${session}`} of ${quote(clientId)}?`);
      const { disconnected } = await cli.service(ClientService).disconnectClient({
        clientId,
        sessions: session === undefined ? { case: 'all', value: true } : { case: 'sessionId', value: session },
      });
      await cli.out.result(`Ended ${counted(disconnected, 'session')}.`, { disconnected });
    });

  client
    .command('clear <id>')
    .description("Discard every event in a client's queue")
    .addHelpText('after', examples('waybill client clear invoices --yes'))
    .action(async (clientId: string) => {
      const clients = cli.service(ClientService);
      const { stats } = await clients.getClientStats({ clientId });
      await cli.confirm(`Discard the ${counted(stats?.length ?? 0, 'event')} queued for ${quote(clientId)}?`);
      const { cleared } = await clients.clearClientQueue({ clientId });
      await cli.out.result(`Discarded ${counted(cleared, 'event')}.`, { cleared });
    });
}

export function showAllQueues(cli: Cli): Promise<void> {
  const queues = paged(
    (pageToken) => cli.service(ClientService).listQueueStats({ pageToken }),
    (page) => page.queues,
  );
  return cli.out.table<QueueStats>(
    QueueStatsSchema,
    queues,
    {
      Queue: ({ name }) => name,
      Length: ({ length }) => length,
      Size: ({ bytes }) => formatSize(bytes),
      Peak: ({ peakLength }) => peakLength,
      Held: ({ heldEvents }) => heldEvents,
      Sessions: ({ sessions }) => sessions,
      Oldest: ({ oldestAge }) => oldestAge,
      State: ({ stalled }) => (stalled ? 'stalled' : ''),
    },
    'No queues.',
  );
}

async function showStats(cli: Cli, clientId: string): Promise<void> {
  const stats = (await cli.service(ClientService).getClientStats({ clientId })).stats!;
  await cli.out.detail(QueueStatsSchema, stats, {
    Client: stats.name,
    Created: stats.createTime,
    Queue: `${counted(stats.length, 'event')}, ${formatSize(stats.bytes)}`,
    'By priority': byPriority(stats.lengthByPriority),
    Peak: stats.peakTime ? `${stats.peakLength}, at ${cellText(stats.peakTime)}` : 0,
    Held: stats.heldEvents,
    Oldest: stats.oldestAge,
    Stalled: stats.stalled,
    Sessions: stats.sessions,
    Queued: counterText(stats.queued),
    Retrieved: counterText(stats.retrieved),
    Acknowledged: counterText(stats.acknowledged),
    Expired: stats.expired,
    'Dead-lettered': stats.deadLettered,
    Published: counterText(stats.published),
    Delivered: counterText(stats.delivered),
    'Last connected': stats.lastConnectTime,
    'Last disconnected': stats.lastDisconnectTime,
  });
}

/** As in "2 at 9, 130 at 4". */
function byPriority(lengths: readonly bigint[]): string | undefined {
  const parts = lengths.flatMap((length, priority) => (length > 0n ? `${length} at ${priority}` : []));
  return parts.reverse().join(', ') || undefined;
}

async function showSessions(cli: Cli, clientId: string): Promise<void> {
  const { sessions } = await cli.service(ClientService).getClient({ clientId });
  await cli.out.table(
    SessionSchema,
    sessions,
    {
      Session: ({ id }) => id,
      Address: ({ connection }) => connection?.address,
      User: ({ connection }) => connection?.identity?.user,
      TLS: ({ connection }) => connection?.tlsVersion,
      Held: ({ heldEvents }) => heldEvents,
      Opened: ({ createTime }) => createTime,
      'Last active': ({ lastActivityTime }) => lastActivityTime,
    },
    'No sessions.',
  );
}
