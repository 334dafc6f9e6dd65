import { HistoryStatsSchema, type Replay, ReplaySchema } from '../../../gen/ts/waybill/v1/history_pb.js';
import { HistoryService } from '../../../gen/ts/waybill/v1/history_service_pb.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import { clientNotFound } from '../../broker/catalog/not-found.js';
import { Query } from '../../broker/history/queries.js';
import { badPageToken, keyInToken, pageOf, pageSizeOf, tokenAfter } from '../paging.js';
import { sizeOf } from '../reply-size.js';
import { required } from '../request-fields.js';
import { implement } from '../service.js';
import { usableClient, visibleClient } from './client-service.js';

export const historyService = implement(HistoryService, {
  listHistoryStats(request, call) {
    const { engine, history } = call.broker(request);
    const { items, nextPageToken } = pageOf(history.stats(), request, ({ type }) => type, sizeOf(HistoryStatsSchema));
    return { types: items, nextPageToken, exclusiveBytes: BigInt(engine.quota.spareBytes) };
  },

  async listHistory(request, call) {
    const { caller, signal } = call;
    const query = new Query(call.broker(request), required('selection', request.selection), { caller }, signal);
    const token = keyInToken(request.pageToken);
    if (token !== undefined && !/^\d{1,15}$/.test(token)) throw badPageToken();
    const from = token === undefined ? undefined : Number(token);
    const { events, examined, unfit, next } = await query.list({ ...request, from, size: pageSizeOf(request) });
    return {
      events,
      nextPageToken: next === undefined ? '' : tokenAfter(String(next)),
      examined: BigInt(examined),
      unfit: BigInt(unfit),
      gaps: from === undefined ? query.gaps() : [],
    };
  },

  async deleteHistory(request, call) {
    const { caller, signal } = call;
    const query = new Query(call.broker(request), required('selection', request.selection), { caller }, signal);
    const { deleted, unfit } = await query.delete(request.dryRun);
    return { deleted: BigInt(deleted), unfit: BigInt(unfit) };
  },

  async startReplay(request, call) {
    const { replays } = call.broker(request);
    const client = usableClient(request, call);
    const selection = required('selection', request.selection);
    return {
      replay: await (request.dryRun
        ? replays.count(client, selection, call.signal)
        : replays.startFor(client, selection)),
    };
  },

  async getReplay(request, call) {
    const { access, replays } = call.broker(request);
    const waitMs = checkedMs('wait', request.wait, LIMITS.waitMs);
    const replay = replays.get(visibleClient(request, call).id);
    if (waitMs > 0) await replays.awaitEnd(replay, waitMs, call.signal);
    const client = visibleClient(request, call);
    if (client !== replay.client) throw clientNotFound(client.id);
    return {
      replay: access.for(call.caller).uses(client.record) ? replay.describe() : withoutFilters(replay.describe()),
    };
  },

  listReplays(request, call) {
    const all = Array.from(call.broker(request).replays.all(), (replay) => withoutFilters(replay.describe()));
    const { items, nextPageToken } = pageOf(all, request, ({ clientId }) => clientId, sizeOf(ReplaySchema));
    return { replays: items, nextPageToken };
  },

  async cancelReplay(request, call) {
    return { replay: await call.broker(request).replays.cancel(usableClient(request, call)) };
  },
});

function withoutFilters(replay: Replay): Replay {
  return { ...replay, selection: { ...replay.selection!, filters: [] } };
}
