import type { Acl, Identity } from '../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { comparable, isDistinguished, parseName } from './distinguished-name.js';

/** The two halves of an identity, in the form in which they are compared. */
type Keys = readonly [user: string, authenticator: string];

// Records are never changed in place, so each is parsed once.
const aclKeys = new WeakMap<Acl, readonly [Set<string>, Set<string>]>();
const identityKeys = new WeakMap<Identity, Keys>();

export function isEmptyAcl(acl: Acl | undefined): boolean {
  return !acl || acl.users.length + acl.authenticators.length === 0;
}

/** Whether an ACL lets an identity in. An empty one admits anyone, and no other admits the anonymous. */
export function admits(acl: Acl | undefined, identity: Identity | undefined): boolean {
  return isEmptyAcl(acl) || names(acl, identity);
}

/** The same for an ACL that grants a role: an empty one grants it to nobody. */
export function names(acl: Acl | undefined, identity: Identity | undefined): boolean {
  if (!acl || isEmptyAcl(acl) || !identity?.user) return false;
  let lists = aclKeys.get(acl);
  if (!lists) aclKeys.set(acl, (lists = [new Set(acl.users.map(keyOf)), new Set(acl.authenticators.map(keyOf))]));
  const keys = keysOf(identity);
  return lists.every((list, index) => list.size === 0 || list.has(keys[index]));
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
  const entries = [...(acl?.users ?? []), ...(acl?.authenticators ?? [])];
  if (entries.length > LIMITS.aclEntries) {
    const message = `An ACL has at most ${LIMITS.aclEntries} entries. Name an authenticator to admit all of its users.`;
    throw new WaybillError('INVALID_ACL', message, { field });
  }
  for (const entry of entries) {
    const fault = faultOf(entry);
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
  return `users ${list(acl.users)}; authenticators ${list(acl.authenticators)}`;
}

function faultOf(entry: string): string | undefined {
  if (entry.trim() === '' || /\p{Cc}/u.test(entry)) return 'is blank or has a control character';
  if (Buffer.byteLength(entry) > LIMITS.aclEntryBytes) return `is longer than ${LIMITS.aclEntryBytes} bytes`;
  if (isDistinguished(entry) && !parseName(entry)) {
    return 'has "=", but is not a distinguished name such as "CN=billing,O=Shop". Write a comma in a value as "\\,"';
  }
  return undefined;
}

function keysOf(identity: Identity): Keys {
  let keys = identityKeys.get(identity);
  if (!keys) identityKeys.set(identity, (keys = [keyOf(identity.user), keyOf(identity.authenticator)]));
  return keys;
}

function keyOf(entry: string): string {
  const name = isDistinguished(entry) && parseName(entry);
  return name ? comparable(name) : entry;
}
