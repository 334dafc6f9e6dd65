import type { Acl, Identity } from '../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { comparable, isDistinguished, parseName } from './distinguished-name.js';

/** The two halves of an identity, in the form in which they are compared. */
type Keys = readonly [user: string, authenticator: string];

/** The entries by which an ACL names someone, as they are written. A list that restricts nobody has none. */
export interface Match {
  readonly user?: string;
  readonly claimedGroup?: string;
  readonly authenticator?: string;
}

export const ACL_LISTS = ['users', 'claimedGroups', 'authenticators'] as const;

// Records are never changed in place, so each is parsed once.
const aclKeys = new WeakMap<Acl, Record<(typeof ACL_LISTS)[number], Map<string, string>>>();
const identityKeys = new WeakMap<Identity, Keys>();

export function isEmptyAcl(acl: Acl | undefined): boolean {
  return !acl || ACL_LISTS.every((list) => acl[list].length === 0);
}

/** Whether an ACL lets an identity in. An empty one admits anyone, and no other admits the anonymous. */
export function admits(acl: Acl | undefined, identity: Identity | undefined, claimed: readonly string[] = []): boolean {
  return isEmptyAcl(acl) || names(acl, identity, claimed);
}

/** The same for an ACL that grants a role: an empty one grants it to nobody. */
export function names(acl: Acl | undefined, identity: Identity | undefined, claimed: readonly string[] = []): boolean {
  return matchIn(acl, identity, claimed) !== undefined;
}

export function matchIn(
  acl: Acl | undefined,
  identity: Identity | undefined,
  claimed: readonly string[],
): Match | undefined {
  if (!acl || isEmptyAcl(acl) || !identity?.user) return undefined;
  let lists = aclKeys.get(acl);
  if (!lists) {
    const index = (entries: string[], key = keyOf): Map<string, string> =>
      new Map(entries.map((entry) => [key(entry), entry]));
    lists = {
      users: index(acl.users),
      claimedGroups: index(acl.claimedGroups, String),
      authenticators: index(acl.authenticators),
    };
    aclKeys.set(acl, lists);
  }
  const { users, claimedGroups, authenticators } = lists;
  const keys = keysOf(identity);
  const [user, authenticator] = [users.get(keys[0]), authenticators.get(keys[1])];
  if (authenticators.size > 0 && authenticator === undefined) return undefined;
  if (user !== undefined || users.size + claimedGroups.size === 0) return { user, authenticator };
  const claimedGroup = claimed.find((group) => claimedGroups.has(group));
  return claimedGroup === undefined ? undefined : { claimedGroup, authenticator };
}

/** Whether two callers signed in under exactly the same name, or neither signed in. */
export function isSameIdentity(one: Identity | undefined, other: Identity | undefined): boolean {
  return one?.user === other?.user && one?.authenticator === other?.authenticator;
}

/** Whether an identity is the one that a client names as its owner. An owner without an authenticator has any. */
export function isOwner(owner: Identity, identity: Identity | undefined): boolean {
  if (!identity) return false;
  const [wanted, given] = [keysOf(owner), keysOf(identity)];
  return wanted[0] === given[0] && (wanted[1] === '' || wanted[1] === given[1]);
}

export function isSameEntry(one: string, other: string): boolean {
  return keyOf(one) === keyOf(other);
}

/** Refuses entries that could never match, since a mistyped one would shut someone out without a word. */
export function checkAcl(acl: Acl | undefined, field: string): void {
  const entries = ACL_LISTS.flatMap((list) => acl?.[list].map((entry) => ({ list, entry })) ?? []);
  if (entries.length > LIMITS.aclEntries) {
    const message = `An ACL has at most ${LIMITS.aclEntries} entries. Name an authenticator to admit all of its users.`;
    throw new WaybillError('INVALID_ACL', message, { field });
  }
  for (const { list, entry } of entries) {
    const fault = faultOf(entry, list !== 'claimedGroups');
    if (fault) throw new WaybillError('INVALID_ACL', `The ACL entry ${quote(entry)} ${fault}.`, { field });
  }
}

/** For messages: `"alice" of "local"`. */
export function describeIdentity(identity: Identity | undefined): string {
  if (!identity?.user) return 'an anonymous caller';
  return identity.authenticator ? `${quote(identity.user)} of ${quote(identity.authenticator)}` : quote(identity.user);
}

export function describeAcl(acl: Acl | undefined): string {
  if (!acl || isEmptyAcl(acl)) return 'empty';
  const list = (entries: string[]): string => entries.map(quote).join(', ') || 'any';
  const groups = acl.claimedGroups.length > 0 ? [`claimed groups ${list(acl.claimedGroups)}`] : [];
  const users = acl.users.length > 0 || groups.length === 0 ? [`users ${list(acl.users)}`] : [];
  return [...users, ...groups, `authenticators ${list(acl.authenticators)}`].join('; ');
}

function faultOf(entry: string, mayBeName: boolean): string | undefined {
  if (entry.trim() === '' || /\p{Cc}/u.test(entry)) return 'is blank or has a control character';
  if (Buffer.byteLength(entry) > LIMITS.aclEntryBytes) return `is longer than ${LIMITS.aclEntryBytes} bytes`;
  if (mayBeName && isDistinguished(entry) && !parseName(entry)) {
    return 'has "=", but is not a distinguished name such as "CN=billing,O=Shop". Write a comma in a value as "\\,"';
  }
  return undefined;
}

/** Only a certificate has a distinguished name. A token that claims one as its user must not pass for that certificate. */
function keysOf(identity: Identity): Keys {
  let keys = identityKeys.get(identity);
  if (keys) return keys;
  const { user, authenticator } = identity;
  const mayBeName = authenticator === '' || isDistinguished(authenticator);
  identityKeys.set(identity, (keys = [mayBeName ? keyOf(user) : user, keyOf(authenticator)]));
  return keys;
}

/** No user's name has a control character, so none can equal the key of a distinguished name. */
function keyOf(entry: string): string {
  const name = isDistinguished(entry) && parseName(entry);
  return name ? `\0${comparable(name)}` : entry;
}
