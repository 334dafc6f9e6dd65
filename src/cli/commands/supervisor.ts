import {
  ReloadSupervisorResponseSchema,
  GetSupervisorResponseSchema,
  RunStatus,
  type SupervisedServer,
  SupervisedServerSchema,
  SupervisorService,
} from '../../../gen/ts/waybill/v1/supervisor_service_pb.js';
import { quote } from '../../base/errors.js';
import { usesTls } from '../../transport/credentials.js';
import { paged } from '../../transport/pages.js';
import type { Stub } from '../../transport/stub.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { addLogVerbs, type LogSource } from './log.js';
import { messageJson } from '../output/output.js';

/** A supervisor's ports. Those for TLS lie above, since the ones below are a server's. */
export const SUPERVISOR_PORTS = { plain: 6850, tls: 6852, mutualTls: 6853 } as const;

export const addSupervisorCommands: Commands = (program, cli) => {
  const supervisor = noun(program, 'supervisor', 'Start, stop and watch the servers of "waybill supervise"');
  addLooking(supervisor, cli);
  addChanging(supervisor, cli);
  const log = noun(supervisor, 'log', "Read and prune a server's log, also while it is down");
  addLogVerbs(log, cli, (name) => logOf(serviceOf(cli), name), { name: 'server', example: 'orders' });
};

const addLooking: Commands = (supervisor, cli) => {
  supervisor
    .command('list')
    .description('List the servers, and how each stands')
    .addHelpText('after', examples('waybill supervisor list', 'waybill supervisor list --server broker1'))
    .action(() => {
      const service = serviceOf(cli);
      const servers = paged(
        (pageToken) => service.listSupervisedServers({ pageToken }),
        (page) => page.servers,
      );
      return cli.out.table(SupervisedServerSchema, servers, {
        Name: (server) => server.name,
        Status: statusText,
        Since: (server) => server.statusTime,
        Address: (server) => server.address,
        Failures: (server) => server.failures,
        Data: (server) => server.dataLocation,
      });
    });

  supervisor
    .command('show [server]')
    .description('Show one server, or the supervisor itself')
    .addHelpText('after', examples('waybill supervisor show orders', 'waybill supervisor show'))
    .action(async (name: string | undefined) => {
      if (name !== undefined) return printServer(cli, (await serviceOf(cli).getSupervisedServer({ name })).server!);
      const own = await serviceOf(cli).getSupervisor({});
      const facts = { Version: own.version, Host: own.hostName, Address: own.address, Started: own.startTime };
      return cli.out.detail(GetSupervisorResponseSchema, own, facts);
    });
};

const addChanging: Commands = (supervisor, cli) => {
  const verbs = {
    start: 'Start a server unless it runs, and wait until it is up',
    stop: 'Stop a server, and wait until it has ended',
    restart: 'Stop a server and start it, with the flags that were last loaded',
  };
  for (const [verb, description] of Object.entries(verbs)) {
    supervisor
      .command(`${verb} <server>`)
      .description(description)
      .addHelpText('after', examples(`waybill supervisor ${verb} orders`))
      .action(async (name: string) => {
        const service = serviceOf(cli);
        let server: SupervisedServer | undefined;
        if (verb !== 'start') ({ server } = await service.stopSupervisedServer({ name }));
        if (verb !== 'stop') ({ server } = await service.startSupervisedServer({ name }));
        const where = verb === 'stop' ? '' : `, on ${server!.address}`;
        const sentence = `The server ${quote(name)} is ${statusText(server!)}${where}.`;
        await cli.out.result(sentence, messageJson(SupervisedServerSchema, server!));
      });
  }

  supervisor
    .command('reload [server]')
    .description("Read the supervisor's file again, for all servers or for one")
    .addHelpText('after', examples('waybill supervisor reload', 'waybill supervisor reload orders'))
    .action(async (name: string | undefined) => {
      const changes = await serviceOf(cli).reloadSupervisor({ name });
      const lines = [
        ...changes.added.map((each) => `Added ${quote(each)}.`),
        ...changes.changed.map((each) => `Changed ${quote(each)}, from its next start.`),
        ...changes.removed.map((each) => `Stopped and removed ${quote(each)}. Its data stays.`),
      ];
      await cli.out.result(
        lines.join('\n') || 'Nothing has changed.',
        messageJson(ReloadSupervisorResponseSchema, changes),
      );
    });
};

function serviceOf(cli: Cli): Stub<typeof SupervisorService> {
  const { credentials } = cli.profile();
  const kind = credentials.certificate ? 'mutualTls' : usesTls(credentials) ? 'tls' : 'plain';
  return cli.dial(undefined, { defaultPort: SUPERVISOR_PORTS[kind] }).service(SupervisorService);
}

function logOf(service: Stub<typeof SupervisorService>, name: string): LogSource {
  return {
    listLogEntries: (request) => service.listSupervisedLogEntries({ ...request, name }),
    getLogStatus: () => service.getSupervisedLogStatus({ name }),
    pruneLog: (request) => service.pruneSupervisedLog({ ...request, name }),
  };
}

function printServer(cli: Cli, server: SupervisedServer): Promise<void> {
  return cli.out.detail(SupervisedServerSchema, server, {
    Name: server.name,
    Status: statusText(server),
    Since: server.statusTime,
    Address: server.address,
    Data: server.dataLocation,
    Autostart: server.autostart,
    Process: server.processId ? String(server.processId) : undefined,
    Failures: server.failures,
    'Last failure': server.lastFailure || undefined,
    'Next start': server.retryTime,
  });
}

function statusText({ status, restartNeeded }: SupervisedServer): string {
  return `${(RunStatus[status] ?? 'unknown').toLowerCase()}${restartNeeded ? ' with its old flags' : ''}`;
}
