import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { LogEntry } from '../../../gen/ts/waybill/v1/log_pb.js';
import {
  type ListLogEntriesRequest,
  LogService,
  type PruneLogRequest,
} from '../../../gen/ts/waybill/v1/log_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { findEntries, followEntries, type LogQuery } from '../../server/log/reading.js';
import { badPageToken, keyInToken, pageSizeOf, tokenAfter } from '../paging.js';
import { implement } from '../service.js';

export const logService = implement(LogService, {
  listLogEntries: async (request, { server }) => logPage(await findEntries(server.log.entries, logQueryOf(request))),

  async *followLog({ afterNumber, minTopic }, { server, signal }) {
    const after = Number(afterNumber ?? Infinity);
    for await (const entries of followEntries(server.log, after, minTopic, signal)) yield { entries };
  },

  getLogStatus: async (_, { server }) => ({ status: await server.log.entries.status() }),

  async pruneLog(request, { server: { log } }) {
    const count = await log.entries.prune(pruneEndOf(request));
    if (count > 0) log.info('LOG_PRUNED', `An administrator deleted the oldest entries of this log, ${count} in all.`);
    return { prunedEntries: BigInt(count) };
  },
});

export function logQueryOf(request: Omit<ListLogEntriesRequest, '$typeName'>): LogQuery {
  const lastSeen = keyInToken(request.pageToken);
  if (lastSeen !== undefined && !/^\d{1,15}$/.test(lastSeen)) throw badPageToken();
  return {
    startMs: request.startTime ? timestampMs(request.startTime) : -Infinity,
    minTopic: request.minTopic,
    reverse: request.newestFirst,
    lastSeen: lastSeen === undefined ? undefined : Number(lastSeen),
    count: pageSizeOf(request),
  };
}

export function logPage({ entries, more }: { entries: LogEntry[]; more: boolean }): {
  entries: LogEntry[];
  nextPageToken: string;
} {
  return { entries, nextPageToken: more ? tokenAfter(String(entries[entries.length - 1].number)) : '' };
}

export function pruneEndOf({ endTime }: Pick<PruneLogRequest, 'endTime'>): number {
  if (endTime) return timestampMs(endTime);
  throw new WaybillError('INVALID_ARGUMENT', 'Give end_time: entries up to then are deleted.', { field: 'end_time' });
}
