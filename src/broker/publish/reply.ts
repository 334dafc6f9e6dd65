import { create, toBinary } from '@bufbuild/protobuf';
import { EnvelopeSchema, EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { ReplyRequest } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import type { Session } from '../clients/session.js';
import { refuseAll, Settlement, type SettlementParts } from '../consume/settlement.js';
import { envelopeOf } from './arrival.js';
import { batchOf, type BatchResult, Publisher, type PublisherParts } from './publisher.js';
import { RawEvent } from './raw-event.js';

/** Delivers an answer to whoever a held event says it should go to, with that event's tag and track id. */
export async function reply(
  parts: PublisherParts & SettlementParts,
  session: Session,
  { receipt, event, acknowledge }: ReplyRequest,
): Promise<BatchResult> {
  if (!event) throw new WaybillError('INVALID_ARGUMENT', 'A reply needs an event.', { field: 'event' });
  const settlement = new Settlement(parts, session.client, session.holder);
  const [entry] = settlement.find([Number(receipt)], 0, refuseAll);
  const { replyTo, publisher, tag, trackId } = envelopeOf(new RawEvent().read(await session.client.queue.read(entry)));
  const envelope = { ...create(EnvelopeSchema, event.envelope), destination: replyTo || publisher, tag, trackId };

  return new Publisher(parts, session).publish(batchOf([toBinary(EventSchema, { ...event, envelope })]), (work) => {
    if (acknowledge) settlement.acknowledge(settlement.find([entry.receipt], 0, refuseAll), work);
  });
}
