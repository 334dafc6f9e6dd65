import { create } from '@bufbuild/protobuf';
import type { ClientGroup } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { type OpenGroups, OpenGroupsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Broker } from '../broker/broker.js';
import { ADMIN_GROUP } from '../broker/catalog/catalog.js';
import { isEmptyAcl } from '../security/acl.js';
import type { Security } from './security.js';

/** So many names of the longest kind still fit into one entry of the log. */
const NAMES_PER_ENTRY = 12;

/** The groups that admit any caller, of each Broker that has some. */
export function openGroupsOf({ roles }: Security, brokers: readonly Broker[]): OpenGroups[] {
  if (roles.closedGroups) return [];
  let room: number = LIMITS.pageSize;
  return brokers.flatMap(({ name, catalog }) => {
    const all = namesWithoutAcl(catalog.groups());
    const names = all.slice(0, room);
    room -= names.length;
    return all.length > 0 ? [create(OpenGroupsSchema, { broker: name, names, count: all.length })] : [];
  });
}

/** On a server with an admin ACL, has the log name each open group: at the start, and whenever one becomes open. */
export function reportOpenGroups(broker: Broker, security: Security): { close(): void } {
  const { roles } = security;
  const report = (groups: Iterable<ClientGroup>): void => {
    const names = namesWithoutAcl(groups);
    for (let start = 0; start < names.length; start += NAMES_PER_ENTRY) {
      const some = names
        .slice(start, start + NAMES_PER_ENTRY)
        .map(quote)
        .join(', ');
      const cure = 'Give each an ACL, or run "waybill security set --closed-groups on"';
      broker.log.warning('GROUP_OPEN', `Any caller can use these client groups, which have no ACL: ${some}. ${cure}.`);
    }
  };
  let exposed = false;
  const follow = (): void => {
    const before = exposed;
    exposed = roles.secured && !roles.closedGroups;
    if (exposed && !before) report(broker.catalog.groups());
  };
  follow();
  broker.catalog.participate({
    applied({ groups }) {
      if (exposed)
        report(groups.flatMap(({ before, after }) => (after && (!before || !isEmptyAcl(before.acl)) ? [after] : [])));
    },
  });
  return { close: security.onChange(follow) };
}

/** Without an ACL, the admin group admits only the server's administrators. */
function namesWithoutAcl(groups: Iterable<ClientGroup>): string[] {
  return [...groups].flatMap(({ name, acl }) => (name !== ADMIN_GROUP && isEmptyAcl(acl) ? [name] : [])).sort();
}
