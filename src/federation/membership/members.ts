import { create, equals } from '@bufbuild/protobuf';
import { LinkSecuritySchema, LinkState } from '../../../gen/ts/waybill/v1/link_pb.js';
import { type Member, MemberSchema, type Territory } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Caller } from '../../security/caller.js';
import type { Federation } from '../federation.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import { checkedAddresses, checkKeepAlive } from '../link/dialling.js';
import { SECURITY } from '../metadata/keys.js';
import { DESTROYED } from '../metadata/replicated-metadata.js';
import { describeTerritory } from '../status.js';
import { checkSecurity } from './joining.js';

// What an administrator does to a territory or cluster that the Broker is in, and to its links.

export async function updateTerritory(federation: Federation, edit: (current: Territory) => Territory): Promise<void> {
  const { metadata } = federation;
  await federation.change((work) => {
    const membership = metadata.requireMembership();
    const next = edit(describeTerritory(federation));
    const addresses = checkedAddresses('addresses', next.addresses);
    const [before, value] = [metadata.security, next.security].map((security) => create(LinkSecuritySchema, security));
    checkSecurity(federation, next.security);
    federation.negotiation.checkSecurity({ before, after: value });
    metadata.setMembership(work, { ...membership, territory: { ...membership.territory!, addresses } });
    if (!equals(LinkSecuritySchema, before, value)) metadata.write(work, SECURITY, { case: 'security', value });
  });
  await federation.tell();
}

export async function updateMember(
  federation: Federation,
  name: string,
  edit: (current: Member) => Member,
): Promise<void> {
  await federation.change((work) => {
    const route = otherMember(federation, name);
    const { keepAlive, dialAddresses } = edit(route.record.target.value as Member);
    checkKeepAlive(keepAlive);
    const value = create(MemberSchema, {
      name,
      keepAlive,
      dialAddresses: checkedAddresses('dial_addresses', dialAddresses),
    });
    federation.routes.put(work, route.name, { target: { case: 'member', value } });
  });
  await federation.tell();
}

/** Notes members that have yet to join: where to look for them, and the settings for their links. */
export function expectMembers(federation: Federation, expectedMembers: Member[]): Promise<void> {
  const { metadata } = federation;
  return federation.change((work) =>
    metadata.setMembership(work, { ...metadata.requireMembership(), expectedMembers }),
  );
}

/** Returns how many events were discarded. */
export async function removeMember(federation: Federation, name: string, caller: Caller): Promise<number> {
  const { metadata, routes, roster } = federation;
  const discarded = await federation.change((work) => {
    const route = otherMember(federation, name);
    const { territory } = metadata.requireMembership();
    route.checkUnlocked();
    for (const { id, record } of metadata.members())
      if (record.name === name) metadata.write(work, `member/${id}`, DESTROYED);
    work.onCommit(() => roster.report(territory!, name, false, caller));
    return routes.remove(work, route);
  });
  await federation.tell();
  return discarded;
}

export interface Departure {
  /** Zero: the default. */
  readonly timeoutMs: number;
  readonly force: boolean;
  readonly signal: AbortSignal;
  readonly caller: Caller;
}

/** Returns the members that could not be told. */
export async function leave(
  federation: Federation,
  { timeoutMs, force, signal, caller }: Departure,
): Promise<string[]> {
  const { metadata, routes, roster } = federation;
  const { territory } = metadata.requireMembership();
  const [gateway] = routes.gateways();
  if (gateway && !force) {
    const message = `The Broker hosts a gateway to ${quote(gateway.gateway!.remoteTerritory)}. Destroy that first, or force.`;
    throw new WaybillError('HAS_DEPENDENTS', message);
  }
  for (const route of routes.all()) route.checkUnlocked();

  // Events that are published from now on are not waited for, or a busy Broker could never leave.
  const owed = routes.members().map((route) => ({ route, paid: paidUp(route) }));
  const behind = (): OutboundRoute[] =>
    owed
      .filter(({ route, paid }) => route.peers.length > 0 && !(route.peers[0].link.stream && paid()))
      .map(({ route }) => route);
  const hopeless = ({ peers: [{ link }], forwarder }: OutboundRoute): boolean =>
    link.state === LinkState.DOWN || forwarder.obstacle !== '';
  for (const { link } of routes.peers()) link.hurry();
  await federation.until(
    () => behind().every((route) => force && timeoutMs === 0 && hopeless(route)),
    timeoutMs || LIMITS.membershipMs,
  );
  signal.throwIfAborted();
  if (behind().length > 0 && !force) {
    const names = behind().map(({ peers: [{ name }] }) => quote(name));
    const message = `The Broker has not left ${quote(territory!.name)}: ${names.join(', ')} could not be reached, or did not take all events. Try again, or force.`;
    throw new WaybillError('TIMED_OUT', message);
  }

  const peers = routes.members().map(({ peers: [peer] }) => peer);
  const unreached = peers.filter(({ link }) => !link.stream).map(({ name }) => name);
  roster.leaving = true;
  try {
    await federation.change((work) =>
      metadata.write(work, `member/${metadata.requireMembership().memberId}`, DESTROYED),
    );
    await federation.tell(peers);
    await federation.broker.engine.transact((work) => roster.dissolve(work, caller));
  } finally {
    roster.leaving = false;
  }
  await federation.reconcileQuietly();
  return unreached;
}

/** Returns a test of whether all that an outbound route holds now has been sent. */
function paidUp({ destination: { queue, tally } }: OutboundRoute): () => boolean {
  const goal = tally.acknowledged + tally.deadLettered + queue.length;
  return () => queue.length === 0 || tally.acknowledged + tally.deadLettered >= goal;
}

/** Dials the links that are down, to one peer or to all. */
export async function restartForwarding(
  federation: Federation,
  name: string | undefined,
): Promise<{ restarted: number; stillDown: number }> {
  federation.metadata.requireMembership();
  const peers = federation.routes.peers().filter((peer) => name === undefined || peer.name === name);
  if (peers.length === 0 && name !== undefined)
    throw new WaybillError('MEMBER_NOT_FOUND', `The Broker has no link to ${quote(name)}.`, { name });
  const down = peers.filter(({ link }) => !link.stream);
  for (const { link } of down) link.hurry();
  await federation.tell(down);
  const restarted = down.filter(({ link }) => link.stream).length;
  return { restarted, stillDown: down.length - restarted };
}

/** Returns how many events were discarded. */
export function deleteAbandoned(federation: Federation, name: string): Promise<number> {
  return federation.change((work) => {
    const route = federation.routes.named(name);
    if (!route)
      throw new WaybillError(
        'QUEUE_NOT_FOUND',
        `There is no forwarding queue ${quote(name)}. "waybill link list" shows those there are.`,
        { name },
      );
    if (!route.abandoned)
      throw new WaybillError(
        'WRONG_STATE',
        `The queue ${quote(name)} is in use. Remove its member, or destroy its gateway.`,
      );
    route.checkUnlocked();
    return federation.routes.remove(work, route);
  });
}

function otherMember({ broker, metadata, routes }: Federation, name: string): OutboundRoute {
  const { territory } = metadata.requireMembership();
  const route = routes.member(name);
  if (route) return route;
  if (name === broker.name)
    throw new WaybillError('INVALID_ARGUMENT', `${quote(name)} is this Broker. Name another member, or leave.`, {
      field: 'name',
    });
  throw new WaybillError('MEMBER_NOT_FOUND', `${quote(territory!.name)} has no member ${quote(name)}.`, { name });
}
