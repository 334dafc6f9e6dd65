import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { quote } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { isEmptyAcl } from '../../security/acl.js';
import type { Roles } from '../../security/roles.js';
import { ADMIN_GROUP, type Catalog, type Edit } from '../catalog/catalog.js';

/** So many names of the longest kind still fit into one entry of the log. */
const NAMES_PER_ENTRY = 12;
const CURE = 'Give each an ACL, or run "waybill security set --closed-groups on"';

/** Without an ACL, the admin group admits only the server's administrators. */
export function namesWithoutAcl(groups: Iterable<ClientGroup>): string[] {
  return [...groups].flatMap(({ name, acl }) => (name !== ADMIN_GROUP && isEmptyAcl(acl) ? [name] : [])).sort();
}

/** On a server with an admin ACL, has the log name each open group: at the start, and whenever one becomes open. */
export class OpenGroupWarnings {
  private exposed = false;

  constructor(
    private readonly broker: { readonly catalog: Catalog; readonly log: Log },
    private readonly roles: Roles,
  ) {}

  serverChanged(): void {
    const before = this.exposed;
    this.exposed = this.roles.secured && !this.roles.closedGroups;
    if (this.exposed && !before) this.warn(this.broker.catalog.groups());
  }

  groupsChanged(edits: readonly Edit<ClientGroup>[]): void {
    if (!this.exposed) return;
    this.warn(edits.flatMap(({ before, after }) => (after && (!before || !isEmptyAcl(before.acl)) ? [after] : [])));
  }

  private warn(groups: Iterable<ClientGroup>): void {
    const names = namesWithoutAcl(groups).map(quote);
    for (let start = 0; start < names.length; start += NAMES_PER_ENTRY) {
      const some = names.slice(start, start + NAMES_PER_ENTRY).join(', ');
      this.broker.log.warning(
        'GROUP_OPEN',
        `Any caller can use these client groups, which have no ACL: ${some}. ${CURE}.`,
      );
    }
  }
}
