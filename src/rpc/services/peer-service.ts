import { PeerService } from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { decodeRequest, Inbound } from '../../federation/link/inbound.js';
import { admit } from '../../federation/membership/joining.js';
import { implement } from '../service.js';

export const peerService = implement(
  PeerService,
  {
    admit: (request, call) => admit(call.broker(request).federation, request, call.caller),

    async *link(stream, call) {
      const requests = stream[Symbol.asyncIterator]();
      const first = await requests.next();
      const request = first.done ? undefined : decodeRequest(first.value);
      if (request?.case !== 'hello') throw new WaybillError('INVALID_ARGUMENT', 'A link starts with a Hello.');
      yield* new Inbound(call.broker(request.value).federation, request.value, call.caller).serve(requests);
    },
  },
  { raw: ['link'] },
);
