import { create } from '@bufbuild/protobuf';
import { type Member, MemberSchema, TerritorySchema } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import { checkNewAddresses } from '../../federation/link/dialling.js';
import { found, join } from '../../federation/membership/joining.js';
import {
  deleteAbandoned,
  leave,
  removeMember,
  restartForwarding,
  updateMember,
  updateTerritory,
} from '../../federation/membership/members.js';
import { describeMembers, describeQueue, describeTerritory } from '../../federation/status.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { implement } from '../service.js';

const FIXED_IN_TERRITORY = ['name', 'kind', 'create_time'];
const FIXED_IN_MEMBER = ['name', 'addresses', 'description', 'join_time', 'local', 'link', 'queue'];

export const territoryService = implement(TerritoryService, {
  async createTerritory(request, call) {
    const federation = call.broker(request).federation;
    const territory = create(TerritorySchema, request.territory);
    checkNewAddresses(federation.host, call.caller, [], territory.addresses);
    await found(federation, territory, call.caller);
    return { territory: describeTerritory(federation) };
  },

  joinTerritory(request, call) {
    if (!request.member) throw invalid('member', 'must name a Broker of the territory or cluster');
    return join(call.broker(request).federation, request.member, create(TerritorySchema, request.territory), {
      dryRun: request.dryRun,
      caller: call.caller,
    });
  },

  getTerritory: (request, call) => ({ territory: describeTerritory(call.broker(request).federation) }),

  async updateTerritory(request, call) {
    const federation = call.broker(request).federation;
    await updateTerritory(federation, (current) => {
      const next = applyMask(TerritorySchema, current, request.territory, request.updateMask, FIXED_IN_TERRITORY);
      checkNewAddresses(federation.host, call.caller, current.addresses, next.addresses);
      return next;
    });
    return { territory: describeTerritory(federation) };
  },

  async leaveTerritory(request, call) {
    const timeoutMs = checkedMs('timeout', request.timeout, LIMITS.waitMs);
    return {
      unreachedMembers: await leave(call.broker(request).federation, {
        timeoutMs,
        force: request.force,
        signal: call.signal,
        caller: call.caller,
      }),
    };
  },

  listMembers(request, call) {
    const order = ({ local, name }: Member): string => (local ? '' : name);
    const size = ({ description }: Member): number => Buffer.byteLength(description);
    const { items, nextPageToken } = pageOf(describeMembers(call.broker(request).federation), request, order, size);
    return { members: items, nextPageToken };
  },

  async updateMember(request, call) {
    const federation = call.broker(request).federation;
    const name = request.member?.name ?? '';
    await updateMember(federation, name, (current) => {
      const next = applyMask(MemberSchema, current, request.member, request.updateMask, FIXED_IN_MEMBER);
      checkNewAddresses(federation.host, call.caller, current.dialAddresses, next.dialAddresses);
      return next;
    });
    return { member: describeMembers(federation).find((member) => member.name === name) };
  },

  async removeMember(request, call) {
    return { discardedEvents: BigInt(await removeMember(call.broker(request).federation, request.name, call.caller)) };
  },

  restartForwarding(request, call) {
    const { links } = request;
    if (!links.value) throw invalid('links', 'must name a peer, or be all');
    return restartForwarding(call.broker(request).federation, links.case === 'peer' ? links.value : undefined);
  },

  listForwardingQueues(request, call) {
    const federation = call.broker(request).federation;
    const { items, nextPageToken } = pageOf(federation.routes.all(), request, ({ name }) => name);
    return { queues: items.map((route) => describeQueue(federation, route)), nextPageToken };
  },

  async deleteForwardingQueue(request, call) {
    return { discardedEvents: BigInt(await deleteAbandoned(call.broker(request).federation, request.name)) };
  },

  getTopology: (request, call) => ({ territories: call.broker(request).federation.topology.outlines() }),
});
