import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { TypeLists } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkDistinct } from '../../base/field-checks.js';
import type { Draft } from './draft.js';
import { TYPE_LIST_NAMES } from './group-rules.js';

// What the API's calls on client groups write into a draft.

export function createGroup(draft: Draft, group: ClientGroup): void {
  if (draft.group(group.name)) {
    throw new WaybillError('GROUP_EXISTS', `The client group ${quote(group.name)} exists already.`, {
      group: group.name,
    });
  }
  draft.putGroup(group);
}

/** Creates or replaces groups. Leaving out an ACL must not open a group to everyone, so only an empty one does. */
export function setGroups(draft: Draft, groups: readonly ClientGroup[]): void {
  checkDistinct('client_groups', groups);
  for (const group of groups) draft.replaceGroup({ ...group, acl: group.acl ?? draft.group(group.name)?.acl });
}

export function withListEdits(group: ClientGroup, add?: TypeLists, remove?: TypeLists): ClientGroup {
  const edited = { ...group };
  for (const list of TYPE_LIST_NAMES) {
    const removed = new Set(remove?.[list]);
    edited[list] = [...group[list], ...(add?.[list] ?? [])].filter((type) => !removed.has(type));
  }
  return edited;
}
