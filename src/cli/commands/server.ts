import { ConnectionSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import {
  type ConnectionCount,
  ServerInfoSchema,
  ServerProcessSchema,
  type ServerStats,
  ServerStatsSchema,
} from '../../../gen/ts/waybill/v1/server_pb.js';
import { ServerService } from '../../../gen/ts/waybill/v1/server_service_pb.js';
import { paged } from '../../transport/pages.js';
import { type Commands, examples, noun } from '../cli.js';
import { type Cell, cellText, formatSize } from '../output/text.js';

export const addServerCommands: Commands = (program, cli) => {
  noun(program, 'server', 'Describe, pause and stop the server');
  addReading(program, cli);
  addControl(program, cli);
};

const addReading: Commands = (program, cli) => {
  const server = noun(program, 'server', '');
  server
    .command('show')
    .description('Show the version, features, description and default Broker')
    .addHelpText('after', examples('waybill server show'))
    .action(async () => {
      const info = (await cli.service(ServerService).getServer({})).server!;
      await cli.out.detail(ServerInfoSchema, info, {
        Version: info.version,
        Features: info.features.join(', '),
        Description: info.description,
        Host: info.hostName,
        Address: info.address,
        'Default Broker': info.defaultBroker,
        Publishing: info.publishingPaused ? 'paused' : 'active',
        'First started': info.createTime,
        'Last started': info.startTime,
      });
    });

  server
    .command('process')
    .description('Show the process, its data and its flags')
    .addHelpText('after', examples('waybill server process'))
    .action(async () => {
      const info = (await cli.service(ServerService).getServerProcess({})).process!;
      await cli.out.detail(ServerProcessSchema, info, {
        'Process id': info.processId,
        Program: info.executable,
        Runtime: info.runtime,
        Data: info.dataLocation,
        gRPC: info.listenAddress,
        HTTP: info.httpAddress || 'off',
        'Max connections': info.maxConnections,
        'Disk reserve': formatSize(info.diskReserveBytes),
        Keepalive: info.keepalive,
        'Keepalive timeout': info.keepaliveTimeout,
      });
    });

  server
    .command('stats')
    .description('Show connections and the use of disk, memory and processor')
    .addHelpText('after', examples('waybill server stats', 'waybill server stats --json'))
    .action(async () => {
      const stats = (await cli.service(ServerService).getServerStats({})).stats!;
      await cli.out.detail(ServerStatsSchema, stats, statsLines(stats));
    });

  server
    .command('connections')
    .description('List the open connections')
    .addHelpText('after', examples('waybill server connections'))
    .action(async () => {
      const connections = paged(
        (pageToken) => cli.service(ServerService).listConnections({ pageToken, pageSize: 1000 }),
        (page) => page.connections,
      );
      await cli.out.table(ConnectionSchema, connections, {
        Id: ({ id }) => id,
        Address: ({ address }) => address,
        Since: ({ connectTime }) => connectTime,
        TLS: ({ tlsVersion }) => tlsVersion,
        User: ({ identity }) => identity?.user,
      });
    });
};

const addControl: Commands = (program, cli) => {
  const server = noun(program, 'server', '');
  server
    .command('set')
    .description('Change the description; "waybill log set" changes what is logged')
    .requiredOption('--description <text>', 'free text for operators')
    .addHelpText('after', examples('waybill server set --description "Orders, rack 4"'))
    .action(async ({ description }: { description: string }) => {
      const request = { settings: { description }, updateMask: { paths: ['description'] } };
      await cli.service(ServerService).updateServerSettings(request);
      await cli.out.result("Changed the server's description.", { description });
    });

  server
    .command('pause')
    .description('Refuse all publishes until resumed, also after a restart; consumers go on')
    .addHelpText('after', examples('waybill server pause'))
    .action(async () => {
      await cli.service(ServerService).pausePublishing({});
      await cli.out.result('Publishing is paused. "waybill server resume" ends that.', { publishingPaused: true });
    });

  server
    .command('resume')
    .description('Take publishes again')
    .addHelpText('after', examples('waybill server resume'))
    .action(async () => {
      await cli.service(ServerService).resumePublishing({});
      await cli.out.result('Publishing is active.', { publishingPaused: false });
    });

  server
    .command('stop')
    .description('Stop the server cleanly')
    .option('--reason <text>', 'why, for the server log')
    .addHelpText('after', examples('waybill server stop --reason "Kernel upgrade" --yes'))
    .action(async ({ reason }: { reason?: string }) => {
      await cli.confirm(`Stop the server at ${cli.channel.address}?`);
      await cli.service(ServerService).stopServer({ reason });
      await cli.out.result('The server is stopping.', { stopping: true });
    });
};

function statsLines(stats: ServerStats): Record<string, Cell> {
  return {
    'Plain connections': connectionText(stats.plainConnections),
    'TLS connections': connectionText(stats.tlsConnections),
    'Refused connections': stats.refusedConnections,
    Disk: diskText(stats),
    'Data on disk': formatSize(stats.allocatedBytes),
    'Stored events': `${shareText(stats.storedBytes, stats.maxStoredBytes)}, peak ${formatSize(stats.peakStoredBytes)}`,
    'Volatile events': formatSize(stats.volatileBytes),
    Memory: `${shareText(stats.residentBytes, stats.memoryBytes)}, heap ${formatSize(stats.heapBytes)}`,
    ...(stats.memoryBudgetBytes > 0n && { 'Memory budget': shareText(stats.chargedBytes, stats.memoryBudgetBytes) }),
    Swap: stats.swapBytes ? shareText(stats.swapBytes - stats.swapFreeBytes, stats.swapBytes) : 'none',
    Processor: `${stats.cpuPercent.toFixed(1)}% since the start (user ${cellText(stats.userCpu)}, system ${cellText(stats.systemCpu)})`,
  };
}

function connectionText(count?: ConnectionCount): string {
  return count?.peakTime ? `${count.open}, peak ${count.peak} at ${cellText(count.peakTime)}` : '0';
}

export function diskText({ diskBytes, diskFreeBytes, diskLow, diskVeryLow }: ServerStats): string | undefined {
  const warning = diskVeryLow ? ' (FULL: publishes are refused)' : diskLow ? ' (LOW)' : '';
  return diskBytes ? `${formatSize(diskFreeBytes)} free of ${formatSize(diskBytes)}${warning}` : undefined;
}

/** Such as `1 GiB of 64 GiB (1%)`. */
export function shareText(used: bigint, limit: bigint): string {
  return `${formatSize(used)} of ${formatSize(limit)}${limit ? ` (${(used * 100n) / limit}%)` : ''}`;
}
