import { EventService } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { refuseAll, Settlement } from '../../broker/consume/settlement.js';
import { authorOfCall } from '../../broker/publish/author.js';
import { Publisher, takenWhole } from '../../broker/publish/publisher.js';
import { reply } from '../../broker/publish/reply.js';
import type { Engine } from '../../queue/index.js';
import { consume } from '../data/consume-stream.js';
import { decodePublishRequest, encodePublishResponse } from '../data/publish-codec.js';
import { PublishStream } from '../data/publish-stream.js';
import { receive } from '../data/receive.js';
import { type Call, implement } from '../service.js';

export const eventService = implement(
  EventService,
  {
    async publish(bytes, call) {
      const request = decodePublishRequest(bytes);
      if (request.bounds.length === 0) throw missing('events');
      const broker = call.broker(request);
      const session = request.session === '' ? undefined : broker.sessions.byToken(request.session, call.caller);
      const letIdle = session?.keep();
      try {
        const author = session ?? (await authorOfCall(broker, request, call.caller));
        const result = await new Publisher(broker, author, request.producerId).publish(request);
        return encodePublishResponse(request.allowPartial ? result : takenWhole(result));
      } finally {
        letIdle?.();
      }
    },

    publishStream: (requests, call) => new PublishStream(call).serve(requests),

    async reply(request, call) {
      const broker = call.broker(request);
      const session = broker.sessions.byToken(request.session, call.caller);
      return encodePublishResponse(takenWhole(await reply(broker, session, request)));
    },

    receive,

    acknowledge(request, call) {
      const { engine, settlement } = settling(request, call);
      if (request.receipts.length === 0 && request.through === 0n) {
        throw new WaybillError('EVENT_NOT_HELD', 'Name receipts or through. Zero is not a receipt number.');
      }
      return engine.transact((work) => {
        const entries = settlement.find(request.receipts.map(Number), Number(request.through), refuseAll);
        settlement.acknowledge(entries, work);
        return { acknowledged: entries.length };
      });
    },

    async giveBack(request, call) {
      const { engine, settlement } = settling(request, call);
      if (!request.giveBack) throw missing('give_back');
      const { receipts, fate } = request.giveBack;
      if (fate.case === 'deadLetterReason')
        await engine.transact((work) => settlement.reject(receipts, fate.value, work, refuseAll));
      else {
        settlement.giveBack(request.giveBack, refuseAll);
        engine.health.check();
      }
      return {};
    },

    extendDeadline(request, call) {
      const { settlement } = settling(request, call);
      if (!request.extension) throw missing('extension');
      settlement.extend(request.extension, refuseAll);
      return {};
    },

    consume,
  },
  { raw: ['publish', 'publishStream', 'consume'] },
);

function settling(
  request: { broker: string; session: string },
  call: Call,
): { engine: Engine; settlement: Settlement } {
  const broker = call.broker(request);
  const { client, holder } = broker.sessions.byToken(request.session, call.caller);
  return { engine: broker.engine, settlement: new Settlement(broker, client, holder) };
}

function missing(field: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `The request has no ${field}.`, { field });
}
