import { create, equals } from '@bufbuild/protobuf';
import { LinkSecuritySchema, LinkState } from '../../../gen/ts/waybill/v1/link_pb.js';
import { type Member, MemberSchema, type Territory } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Federation } from '../federation.js';
import type { Outlet } from '../forwarding/outlet.js';
import { checkedAddresses, checkKeepAlive } from '../link/dialling.js';
import { SECURITY } from '../metadata/keys.js';
import { DESTROYED } from '../metadata/ledger.js';
import { describeTerritory } from '../status.js';
import { checkSecurity } from './joining.js';

// What an administrator does to a territory or cluster that the Broker is in, and to its links.

export async function updateTerritory(federation: Federation, edit: (current: Territory) => Territory): Promise<void> {
  const { ledger } = federation;
  await federation.change((work) => {
    const membership = ledger.requireMembership();
    const next = edit(describeTerritory(federation));
    const addresses = checkedAddresses('addresses', next.addresses);
    const [before, value] = [ledger.security, next.security].map((security) => create(LinkSecuritySchema, security));
    checkSecurity(federation, next.security);
    ledger.setMembership(work, { ...membership, territory: { ...membership.territory!, addresses } });
    if (!equals(LinkSecuritySchema, before, value)) ledger.write(work, SECURITY, { case: 'security', value });
  });
  await federation.tell();
}

export async function updateMember(
  federation: Federation,
  name: string,
  edit: (current: Member) => Member,
): Promise<void> {
  await federation.change((work) => {
    const outlet = otherMember(federation, name);
    const { keepAlive, dialAddresses } = edit(outlet.record.target.value as Member);
    checkKeepAlive(keepAlive);
    const value = create(MemberSchema, {
      name,
      keepAlive,
      dialAddresses: checkedAddresses('dial_addresses', dialAddresses),
    });
    federation.outlets.put(work, outlet.name, { target: { case: 'member', value } });
  });
  await federation.tell();
}

/** Notes members that have yet to join: where to look for them, and the settings for their links. */
export function expectMembers(federation: Federation, expectedMembers: Member[]): Promise<void> {
  const { ledger } = federation;
  return federation.change((work) => ledger.setMembership(work, { ...ledger.requireMembership(), expectedMembers }));
}

/** Returns how many events were discarded. */
export async function removeMember(federation: Federation, name: string): Promise<number> {
  const { ledger, outlets, roster } = federation;
  const discarded = await federation.change((work) => {
    const outlet = otherMember(federation, name);
    const { territory } = ledger.requireMembership();
    outlet.checkUnlocked();
    for (const { id, record } of ledger.members())
      if (record.name === name) ledger.write(work, `member/${id}`, DESTROYED);
    work.onCommit(() => roster.report(territory!, name, false));
    return outlets.remove(work, outlet);
  });
  await federation.tell();
  return discarded;
}

export interface Departure {
  /** Zero: the default. */
  readonly timeoutMs: number;
  readonly force: boolean;
  readonly signal: AbortSignal;
}

/** Returns the members that could not be told. */
export async function leave(federation: Federation, { timeoutMs, force, signal }: Departure): Promise<string[]> {
  const { ledger, outlets, roster, conditions } = federation;
  const { territory } = ledger.requireMembership();
  const [gateway] = outlets.gateways();
  if (gateway && !force) {
    const message = `The Broker hosts a gateway to ${quote(gateway.gateway!.remoteTerritory)}. Destroy that first, or force.`;
    throw new WaybillError('HAS_DEPENDENTS', message);
  }
  for (const outlet of outlets.all()) outlet.checkUnlocked();

  // Events that are published from now on are not waited for, or a busy Broker could never leave.
  const owed = outlets.members().map((outlet) => ({ outlet, paid: paidUp(outlet) }));
  const behind = (): Outlet[] =>
    owed
      .filter(({ outlet, paid }) => outlet.peers.length > 0 && !(outlet.peers[0].link.line && paid()))
      .map(({ outlet }) => outlet);
  const hopeless = ({ peers: [{ link }], forwarder }: Outlet): boolean =>
    link.state === LinkState.DOWN || forwarder.obstacle !== '';
  for (const { link } of outlets.peers()) link.hurry();
  await conditions.until(
    () => behind().every((outlet) => force && timeoutMs === 0 && hopeless(outlet)),
    timeoutMs || LIMITS.membershipMs,
  );
  signal.throwIfAborted();
  if (behind().length > 0 && !force) {
    const names = behind().map(({ peers: [{ name }] }) => quote(name));
    const message = `The Broker has not left ${quote(territory!.name)}: ${names.join(', ')} could not be reached, or did not take all events. Try again, or force.`;
    throw new WaybillError('TIMED_OUT', message);
  }

  const peers = outlets.members().map(({ peers: [peer] }) => peer);
  const unreached = peers.filter(({ link }) => !link.line).map(({ name }) => name);
  roster.leaving = true;
  try {
    await federation.change((work) => ledger.write(work, `member/${ledger.requireMembership().memberId}`, DESTROYED));
    await federation.tell(peers);
    await federation.broker.engine.transact((work) => roster.dissolve(work));
  } finally {
    roster.leaving = false;
  }
  await federation.settle();
  return unreached;
}

/** Returns a test of whether all that an outlet holds now has been sent. */
function paidUp({ destination: { queue, tally } }: Outlet): () => boolean {
  const goal = tally.acknowledged + tally.deadLettered + queue.length;
  return () => queue.length === 0 || tally.acknowledged + tally.deadLettered >= goal;
}

/** Dials the links that are down, to one peer or to all. */
export async function restartForwarding(
  federation: Federation,
  name: string | undefined,
): Promise<{ restarted: number; stillDown: number }> {
  federation.ledger.requireMembership();
  const peers = federation.outlets.peers().filter((peer) => name === undefined || peer.name === name);
  if (peers.length === 0 && name !== undefined)
    throw new WaybillError('MEMBER_NOT_FOUND', `The Broker has no link to ${quote(name)}.`, { name });
  const down = peers.filter(({ link }) => !link.line);
  for (const { link } of down) link.hurry();
  await federation.tell(down);
  const restarted = down.filter(({ link }) => link.line).length;
  return { restarted, stillDown: down.length - restarted };
}

/** Returns how many events were discarded. */
export function deleteAbandoned(federation: Federation, name: string): Promise<number> {
  return federation.change((work) => {
    const outlet = federation.outlets.named(name);
    if (!outlet)
      throw new WaybillError(
        'QUEUE_NOT_FOUND',
        `There is no forwarding queue ${quote(name)}. "waybill link list" shows those there are.`,
        { name },
      );
    if (!outlet.abandoned)
      throw new WaybillError(
        'WRONG_STATE',
        `The queue ${quote(name)} is in use. Remove its member, or destroy its gateway.`,
      );
    outlet.checkUnlocked();
    return federation.outlets.remove(work, outlet);
  });
}

function otherMember({ broker, ledger, outlets }: Federation, name: string): Outlet {
  const { territory } = ledger.requireMembership();
  const outlet = outlets.member(name);
  if (outlet) return outlet;
  if (name === broker.name)
    throw new WaybillError('INVALID_ARGUMENT', `${quote(name)} is this Broker. Name another member, or leave.`, {
      field: 'name',
    });
  throw new WaybillError('MEMBER_NOT_FOUND', `${quote(territory!.name)} has no member ${quote(name)}.`, { name });
}
