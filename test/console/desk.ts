import { create } from '@bufbuild/protobuf';
import { HistoryLimitSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { systemClock } from '../../src/base/clock.js';
import { idOf, order, startShop } from '../support/messaging.js';
import { HTTP, urlOf } from './browser.js';

export const KEEPS_HISTORY = { history: create(HistoryLimitSchema, { maxAge: { seconds: 86_400n } }) };

/** A shop whose client "desk" has the orders 1 to 5. */
export async function startDesk(desks = {}) {
  const shop = await startShop(desks, {}, { http: HTTP, clock: systemClock });
  await shop.client('desk');
  await shop.publish([1, 2, 3, 4, 5].map((id) => order(id)));
  const browse = async (queue = 'desk') =>
    (await shop.server.service(QueueService).browseQueue({ queue, format: EventFormat.FIELDS })).page!;
  const ids = async (queue?: string) => (await browse(queue)).events.map(({ queued }) => idOf(queued!));
  return { ...shop, url: urlOf(shop.server), browse, ids };
}
