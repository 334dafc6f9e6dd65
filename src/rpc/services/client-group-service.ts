import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { hidden, type Rights } from '../../broker/clients/access.js';
import { totalOf } from '../../broker/clients/revocations.js';
import type { Draft } from '../../broker/catalog/catalog.js';
import { createGroup, withListEdits } from '../../broker/catalog/group-edits.js';
import { groupStats } from '../../broker/monitoring/statistics.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { sizeOf } from '../reply-size.js';
import { named, required } from '../request-fields.js';
import { implement } from '../service.js';

export const FIXED_IN_GROUP = ['name', 'life_cycle', 'storage_type', 'system_defined', 'create_time', 'update_time'];

export const clientGroupService = implement(ClientGroupService, {
  async createClientGroup(request, call) {
    const { catalog } = call.broker(request);
    const group = required('client_group', request.clientGroup);
    const { groups } = await catalog.change((draft) => createGroup(draft, group), { caller: call.caller });
    return { clientGroup: groups[0].after };
  },

  getClientGroup(request, call) {
    const { catalog, access } = call.broker(request);
    const rights = access.for(call.caller);
    const group = catalog.requireGroup(request.name);
    if (!rights.seesGroup(group.name)) throw hidden('client group', group.name);
    return { clientGroup: shownTo(rights, group) };
  },

  listClientGroups(request, call) {
    const { catalog, access } = call.broker(request);
    const rights = access.for(call.caller);
    const conditions = (['canPublish', 'canSubscribe'] as const).filter((list) => request[list] !== '');
    for (const list of conditions) catalog.requireType(request[list]);
    const groups = named(request.names, (name) => catalog.group(name), catalog.groups()).filter(
      ({ name }) => conditions.every((list) => catalog.lists(name, list, request[list])) && rights.seesGroup(name),
    );
    const { items, nextPageToken } = pageOf(groups, request, ({ name }) => name, sizeOf(ClientGroupSchema));
    return { clientGroups: items.map((group) => shownTo(rights, group)), nextPageToken };
  },

  async updateClientGroup(request, call) {
    const { catalog, revocations } = call.broker(request);
    const { updateMask, add, remove, force } = request;
    const update = required('client_group', request.clientGroup);
    const edit = (draft: Draft): void => {
      const current = draft.requireGroup(update.name);
      const onlyLists = !updateMask?.paths.length && (add ?? remove);
      const masked = onlyLists ? current : applyMask(ClientGroupSchema, current, update, updateMask, FIXED_IN_GROUP);
      draft.putGroup(withListEdits(masked, add, remove));
    };
    const diff = await catalog.change(edit, { force, caller: call.caller });
    return { clientGroup: catalog.requireGroup(update.name), revokedEvents: totalOf(await revocations.countsOf(diff)) };
  },

  async deleteClientGroup(request, call) {
    const edit = (draft: Draft): void => draft.deleteGroup(draft.requireGroup(request.name).name);
    const { clients } = await call.broker(request).catalog.change(edit, { force: request.force, caller: call.caller });
    return { deletedClients: clients.length };
  },

  getClientGroupStats(request, call) {
    const broker = call.broker(request);
    return { stats: groupStats(broker, request.name), readTime: timestampFromMs(broker.clock.now()) };
  },
});

/** Who else a group admits is for administrators to know. */
function shownTo(rights: Rights, group: ClientGroup): ClientGroup {
  return rights.administers ? group : { ...group, acl: undefined };
}
