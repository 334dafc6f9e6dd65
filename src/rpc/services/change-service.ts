import { type ChangeDefinitionsRequest, ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ConflictSchema } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { checkDistinct } from '../../base/field-checks.js';
import type { Draft } from '../../broker/catalog/catalog.js';
import { setGroups } from '../../broker/catalog/group-edits.js';
import { setTypes } from '../../broker/catalog/type-edits.js';
import { totalOf } from '../../broker/clients/revocations.js';
import { applyMask } from '../field-mask.js';
import { thatFit } from '../reply-size.js';
import { implement } from '../service.js';
import { FIXED_IN_GROUP } from './client-group-service.js';
import { FIXED_IN_TYPE } from './event-type-service.js';

export const changeService = implement(ChangeService, {
  async changeDefinitions(request, call) {
    const edit = (draft: Draft): void => {
      for (const name of request.deleteEventTypes) draft.deleteType(name);
      for (const name of request.deleteClientGroups) draft.deleteGroup(name);
      changeTypes(draft, request);
      changeGroups(draft, request);
    };
    const options = { force: request.force, dryRun: request.dryRun, caller: call.caller };
    const { catalog, revocations } = call.broker(request);
    const { refused, conflicts, diff } = await catalog.attempt(edit, options);
    return {
      accepted: !refused,
      conflicts: thatFit(ConflictSchema, conflicts),
      conflictCount: conflicts.length,
      revokedEvents: totalOf(await revocations.countsOf(diff)),
    };
  },

  acquireChangeLock(request, call) {
    const { changeLock, sessions } = call.broker(request);
    return {
      acquired: changeLock.acquire(sessions.byToken(request.session, call.caller)),
      lock: changeLock.describe(),
    };
  },

  releaseChangeLock(request, call) {
    const { changeLock, sessions } = call.broker(request);
    changeLock.release(sessions.byToken(request.session, call.caller));
    return {};
  },

  getChangeLock: (request, call) => ({ lock: call.broker(request).changeLock.describe() }),
});

function changeTypes(draft: Draft, { eventTypes, eventTypeMask }: ChangeDefinitionsRequest): void {
  if (!eventTypeMask) return setTypes(draft, eventTypes);
  checkDistinct('event_types', eventTypes);
  for (const type of eventTypes) {
    const current = draft.type(type.name);
    const masked = applyMask(EventTypeSchema, current ?? type, type, eventTypeMask, FIXED_IN_TYPE, 'event_type_mask');
    draft.putType(masked);
  }
}

function changeGroups(draft: Draft, { clientGroups, clientGroupMask }: ChangeDefinitionsRequest): void {
  if (!clientGroupMask) return setGroups(draft, clientGroups);
  checkDistinct('client_groups', clientGroups);
  for (const group of clientGroups) {
    const current = draft.group(group.name);
    const masked = applyMask(
      ClientGroupSchema,
      current ?? group,
      group,
      clientGroupMask,
      FIXED_IN_GROUP,
      'client_group_mask',
    );
    draft.putGroup(masked);
  }
}
