import { create, toBinary } from '@bufbuild/protobuf';
import { type Gateway, GatewaySchema } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { GatewayService } from '../../../gen/ts/waybill/v1/gateway_service_pb.js';
import type { Federation } from '../../federation/federation.js';
import { checkNewAddresses } from '../../federation/link/dialling.js';
import { addressesOf } from '../../federation/membership/gateway-rules.js';
import {
  createGateway,
  deleteGateway,
  requireGateway,
  setPaused,
  updateGateway,
} from '../../federation/membership/gateways.js';
import { describeGateway } from '../../federation/status.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { implement } from '../service.js';

const FIXED = ['remote_territory', 'pause', 'suspension', 'complete', 'reachable_territories', 'queue', 'create_time'];

function reply(federation: Federation, remote: string): { gateway: Gateway } {
  return { gateway: describeGateway(federation, requireGateway(federation, remote)) };
}

export const gatewayService = implement(GatewayService, {
  async createGateway(request, call) {
    const federation = call.broker(request).federation;
    const gateway = create(GatewaySchema, request.gateway);
    await createGateway(federation, gateway);
    return reply(federation, gateway.remoteTerritory);
  },

  getGateway: (request, call) => reply(call.broker(request).federation, request.remoteTerritory),

  listGateways(request, call) {
    const federation = call.broker(request).federation;
    federation.metadata.requireMembership();
    const { items, nextPageToken } = pageOf(
      federation.routes.gateways().map((route) => describeGateway(federation, route)),
      request,
      ({ remoteTerritory }) => remoteTerritory,
      (gateway) => toBinary(GatewaySchema, gateway).length,
    );
    return { gateways: items, nextPageToken };
  },

  async updateGateway(request, call) {
    const federation = call.broker(request).federation;
    const remote = request.gateway?.remoteTerritory ?? '';
    await updateGateway(federation, remote, (current) => {
      const next = applyMask(GatewaySchema, current, request.gateway, request.updateMask, FIXED);
      checkNewAddresses(federation.host, call.caller, addressesOf(current), addressesOf(next));
      return next;
    });
    return reply(federation, remote);
  },

  async deleteGateway(request, call) {
    return {
      discardedEvents: BigInt(await deleteGateway(call.broker(request).federation, request.remoteTerritory)),
    };
  },

  async pauseGateway(request, call) {
    const federation = call.broker(request).federation;
    await setPaused(federation, request.remoteTerritory, true, call.caller);
    return reply(federation, request.remoteTerritory);
  },

  async resumeGateway(request, call) {
    const federation = call.broker(request).federation;
    await setPaused(federation, request.remoteTerritory, false, call.caller);
    return reply(federation, request.remoteTerritory);
  },
});
