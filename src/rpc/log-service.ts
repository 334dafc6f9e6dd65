import { timestampMs } from '@bufbuild/protobuf/wkt';
import { LogService } from '../../gen/ts/waybill/v1/log_service_pb.js';
import { WaybillError } from '../errors.js';
import { findEntries, followEntries } from '../server/log/reading.js';
import { badPageToken, keyInToken, pageSizeOf, tokenAfter } from './paging.js';
import { implement } from './service.js';

export const logService = implement(LogService, {
  async listLogEntries(request, { server }) {
    const lastSeen = keyInToken(request.pageToken);
    if (lastSeen !== undefined && !/^\d{1,15}$/.test(lastSeen)) throw badPageToken();
    const { entries, more } = await findEntries(server.log.entries, {
      startMs: request.startTime ? timestampMs(request.startTime) : -Infinity,
      minTopic: request.minTopic,
      reverse: request.newestFirst,
      lastSeen: lastSeen === undefined ? undefined : Number(lastSeen),
      count: pageSizeOf(request),
    });
    return { entries, nextPageToken: more ? tokenAfter(String(entries[entries.length - 1].number)) : '' };
  },

  async *followLog({ afterNumber, minTopic }, { server, signal }) {
    const after = Number(afterNumber ?? Infinity);
    for await (const entries of followEntries(server.log, after, minTopic, signal)) yield { entries };
  },

  getLogStatus: async (_, { server }) => ({ status: await server.log.entries.status() }),

  async pruneLog({ endTime }, { server: { log } }) {
    if (!endTime) {
      throw new WaybillError('INVALID_ARGUMENT', 'Give end_time: entries up to then are deleted.', {
        field: 'end_time',
      });
    }
    const count = await log.entries.prune(timestampMs(endTime));
    if (count > 0) log.info('LOG_PRUNED', `An administrator deleted the oldest entries of this log, ${count} in all.`);
    return { prunedEntries: BigInt(count) };
  },
});
