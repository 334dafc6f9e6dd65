import { hostname } from 'node:os';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { SupervisorService } from '../../../gen/ts/waybill/v1/supervisor_service_pb.js';
import type { Supervisor } from '../../supervisor/supervisor.js';
import { VERSION } from '../../base/version.js';
import { logPage, logQueryOf, pruneEndOf } from './log-service.js';
import { pageOf } from '../paging.js';
import { implement, type Implementation } from '../service.js';

export function supervisorService(supervisor: Supervisor): Implementation {
  return implement(SupervisorService, {
    getSupervisor: (_, { server }) => ({
      version: VERSION,
      hostName: hostname(),
      address: server.addresses.listen,
      startTime: timestampFromMs(server.startMs),
      features: [...server.features.names],
    }),

    listSupervisedServers(request) {
      const { items, nextPageToken } = pageOf(supervisor.all(), request, ({ entry }) => entry.name);
      return { servers: items.map((supervised) => supervised.describe()), nextPageToken };
    },

    getSupervisedServer: ({ name }) => ({ server: supervisor.get(name).describe() }),

    async startSupervisedServer({ name }) {
      const supervised = supervisor.get(name);
      await supervised.start();
      return { server: supervised.describe() };
    },

    async stopSupervisedServer({ name }) {
      const supervised = supervisor.get(name);
      await supervised.stop();
      return { server: supervised.describe() };
    },

    reloadSupervisor: ({ name }) => supervisor.reload(name),

    async listSupervisedLogEntries(request) {
      const supervised = supervisor.get(request.name);
      const { page } = await supervised.askLog({ kind: 'find', query: logQueryOf(request) });
      return page ? logPage(page) : {};
    },

    async getSupervisedLogStatus({ name }) {
      const { status = {} } = await supervisor.get(name).askLog({ kind: 'status' });
      return { status };
    },

    async pruneSupervisedLog(request, { server }) {
      const supervised = supervisor.get(request.name);
      const { pruned = 0 } = await supervised.askLog({
        kind: 'prune',
        endMs: pruneEndOf(request),
        nowMs: server.clock.now(),
      });
      return { prunedEntries: BigInt(pruned) };
    },
  });
}
