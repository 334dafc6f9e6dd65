import { EventLogService } from '../../../gen/ts/waybill/v1/event_log_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { badPageToken, keyInToken, pageSizeOf, tokenAfter } from '../paging.js';
import { implement } from '../service.js';

export const eventLogService = implement(EventLogService, {
  async getEventLog(request, call) {
    const { eventLog, settings } = call.broker(request);
    await eventLog.sorted();
    const { length, bytes } = eventLog.queue;
    return { enabled: settings.current.eventLogging, length: BigInt(length), bytes: BigInt(bytes) };
  },

  async listLoggedEvents(request, call) {
    const last = keyInToken(request.pageToken);
    if (last !== undefined && !/^\d{1,15}$/.test(last)) throw badPageToken();
    const from = last === undefined ? { index: Number(request.index) } : { after: Number(last) };
    const { entries, more } = await call.broker(request).eventLog.read(from, pageSizeOf(request), request.format);
    return { entries, nextPageToken: more ? tokenAfter(String(entries.at(-1)!.number)) : '' };
  },

  async deleteLoggedEvents(request, call) {
    if (request.count === 0n)
      throw new WaybillError('INVALID_ARGUMENT', 'count must be at least 1.', { field: 'count' });
    const deleted = await call.broker(request).eventLog.delete(Number(request.index), Number(request.count));
    return { deleted: BigInt(deleted) };
  },
});
