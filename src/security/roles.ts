import type { Acl } from '../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { admits, describeIdentity, isEmptyAcl, names } from './acl.js';
import type { Caller } from './caller.js';

/** Each role includes those before it. */
export type Role = 'monitor' | 'broker-admin' | 'server-admin';

export interface ServerAcls {
  readonly adminAcl?: Acl | undefined;
  readonly monitorAcl?: Acl | undefined;
  readonly closedGroups?: boolean;
}

/** A Broker, as far as roles go. */
export interface Realm {
  readonly name: string;
  /** The ACL of its `admin` group. */
  readonly adminAcl: Acl | undefined;
}

/** Who holds which role, by the server's ACLs as they are at each moment. */
export class Roles {
  constructor(private readonly acls: () => ServerAcls) {}

  /** Without an admin ACL, every caller administers the server. */
  get secured(): boolean {
    return !isEmptyAcl(this.acls().adminAcl);
  }

  /** Whether a client group without an ACL admits only administrators. */
  get closedGroups(): boolean {
    return this.acls().closedGroups ?? false;
  }

  /** Without a Broker, whether the caller holds the role over the whole server. */
  holds({ connection: { identity }, claimedGroups }: Caller, role: Role, realm?: Realm): boolean {
    const { adminAcl, monitorAcl } = this.acls();
    if (admits(adminAcl, identity, claimedGroups)) return true;
    if (role !== 'server-admin' && names(realm?.adminAcl, identity, claimedGroups)) return true;
    return role === 'monitor' && names(monitorAcl, identity, claimedGroups);
  }

  /** Whether an ACL names the caller as an administrator, which is more than there being no ACL. */
  appoints({ connection: { identity }, claimedGroups }: Caller, realm: Realm): boolean {
    return names(this.acls().adminAcl, identity, claimedGroups) || names(realm.adminAcl, identity, claimedGroups);
  }

  /** @param action Starts the sentence of the refusal, as in "Reading metrics". */
  require(caller: Caller, role: Role, action: string, realm?: Realm): void {
    if (this.holds(caller, role, realm)) return;
    const scope = realm && role !== 'server-admin' ? `the Broker ${quote(realm.name)}` : 'the server';
    const holders = role === 'monitor' ? 'monitors and administrators' : 'administrators';
    throw denial(caller, `${action} is for ${holders} of ${scope}`);
  }
}

/** The refusal of a caller under a rule. An anonymous one is told that credentials could help. */
export function denial({ connection: { identity, tlsVersion } }: Caller, rule: string): WaybillError {
  if (identity) return new WaybillError('PERMISSION_DENIED', `${rule}, not for ${describeIdentity(identity)}.`);
  return new WaybillError('UNAUTHENTICATED', `${rule}. ${signInAdvice(Boolean(tlsVersion))}`);
}

/** A caller over TLS may have a certificate that the port never asked for. */
export function signInAdvice(overTls: boolean): string {
  return `Give a user and password, a token, or a certificate${overTls ? ' on the port for mutual TLS' : ''}.`;
}
