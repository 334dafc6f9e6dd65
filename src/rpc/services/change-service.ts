import { ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ConflictSchema } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import type { Draft } from '../../broker/catalog/catalog.js';
import { setGroups } from '../../broker/catalog/group-edits.js';
import { setTypes } from '../../broker/catalog/type-edits.js';
import { thatFit } from '../reply-size.js';
import { implement } from '../service.js';

export const changeService = implement(ChangeService, {
  async changeDefinitions(request, call) {
    const edit = (draft: Draft): void => {
      for (const name of request.deleteEventTypes) draft.deleteType(name);
      for (const name of request.deleteClientGroups) draft.deleteGroup(name);
      setTypes(draft, request.eventTypes);
      setGroups(draft, request.clientGroups);
    };
    const options = { force: request.force, dryRun: request.dryRun, caller: call.caller };
    const { refused, conflicts } = await call.broker(request).catalog.attempt(edit, options);
    return { accepted: !refused, conflicts: thatFit(ConflictSchema, conflicts), conflictCount: conflicts.length };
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
