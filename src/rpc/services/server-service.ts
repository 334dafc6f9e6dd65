import { hostname } from 'node:os';
import { durationFromMs, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { ServerSettingsSchema } from '../../../gen/ts/waybill/v1/server_pb.js';
import { ServerService } from '../../../gen/ts/waybill/v1/server_service_pb.js';
import { quote } from '../../base/errors.js';
import { serverStats } from '../../server/usage.js';
import { VERSION } from '../../base/version.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { implement } from '../service.js';

export const serverService = implement(ServerService, {
  getServer: (_, { server }) => ({
    server: {
      version: VERSION,
      description: server.settings.current.description,
      hostName: hostname(),
      address: server.addresses.advertise,
      defaultBroker: server.brokers.defaultName,
      publishingPaused: server.state.record.publishingPaused,
      createTime: server.state.record.createTime,
      startTime: timestampFromMs(server.startMs),
      features: [...server.features.names],
    },
  }),

  getServerProcess: (_, { server: { storage, addresses, limits } }) => ({
    process: {
      processId: process.pid,
      executable: process.argv[1],
      runtime: `node ${process.version} ${process.platform} ${process.arch}`,
      dataLocation: storage.location,
      listenAddress: addresses.listen,
      httpAddress: addresses.http,
      maxConnections: limits.connections,
      diskReserveBytes: BigInt(limits.diskReserveBytes),
      keepalive: durationFromMs(limits.keepaliveMs),
      keepaliveTimeout: durationFromMs(limits.keepaliveTimeoutMs),
    },
  }),

  getServerSettings: (_, { server }) => ({ settings: server.settings.current }),

  async updateServerSettings({ settings, updateMask }, { server }) {
    await server.settings.update((current) => applyMask(ServerSettingsSchema, current, settings, updateMask));
    return { settings: server.settings.current };
  },

  getServerStats: async (_, { server }) => ({ stats: await serverStats(server) }),

  listConnections(request, { server }) {
    const records = server.connections.list().map(({ record }) => record);
    const { items, nextPageToken } = pageOf(records, request, ({ id }) => String(id).padStart(20, '0'));
    return { connections: items, nextPageToken };
  },

  async pausePublishing(_, { server }) {
    await server.setPublishingPaused(true);
    return {};
  },

  async resumePublishing(_, { server }) {
    await server.setPublishingPaused(false);
    return {};
  },

  stopServer({ reason }, { server, caller: { connection } }) {
    const who = connection.identity?.user ? quote(connection.identity.user) : 'an administrator';
    server.requestStop(`${who} at ${connection.address} asked for it${reason && `, saying ${quote(reason)}`}`);
    return {};
  },
});
