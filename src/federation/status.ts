import { create } from '@bufbuild/protobuf';
import type { Gateway, SharedType } from '../../gen/ts/waybill/v1/gateway_pb.js';
import {
  type ForwardingQueue,
  ForwardingQueueSchema,
  LinkState,
  type LinkStatus,
  LinkStatusSchema,
} from '../../gen/ts/waybill/v1/link_pb.js';
import { type Member, MemberSchema, type Territory, TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { quote } from '../base/errors.js';
import { timestampOrUnset } from '../base/time.js';
import type { Federation } from './federation.js';
import type { Outlet } from './forwarding/outlet.js';
import type { Peer } from './link/peer.js';

// Territories, members and gateways as the API shows them: their settings, and how they stand now.

export function describeTerritory({ ledger }: Federation): Territory {
  return { ...ledger.requireMembership().territory!, security: ledger.security };
}

/** The part of a Broker's info that says what it is a member of. */
export function describePlace({ ledger }: Federation): { territory?: string; cluster?: string } {
  const { name, kind } = ledger.membership?.territory ?? {};
  return kind === TerritoryKind.CLUSTER ? { cluster: name } : { territory: name };
}

export function describeMembers(federation: Federation): Member[] {
  const { broker, ledger, outlets, roster } = federation;
  const { memberId, territory } = ledger.requireMembership();
  return ledger.members().map(({ id, record }) => {
    const local = id === memberId;
    const { name, addresses, description, joinTime } = local
      ? roster.describeSelf(territory!.addresses, record.joinTime)
      : record;
    const outlet = name === broker.name ? undefined : outlets.member(name);
    const member = {
      ...create(MemberSchema, outlet?.record.target.value as Member | undefined),
      name,
      addresses,
      description,
      joinTime,
      local,
    };
    return outlet
      ? { ...member, link: describeLink(outlet, outlet.peers[0]), queue: describeQueue(federation, outlet) }
      : member;
  });
}

export function describeGateway(federation: Federation, outlet: Outlet): Gateway {
  const gateway = outlet.gateway!;
  const peers = outlet.peers.map((peer, index) => ({
    ...gateway.peers[index],
    description: peer.site?.description ?? '',
    complete: peer.site !== undefined,
    active: peer === outlet.activePeer && peer.link.line !== undefined,
    link: describeLink(outlet, peer),
  }));
  return {
    ...gateway,
    peers,
    sharedTypes: gateway.sharedTypes.map((shared) => describeShared(federation, outlet, shared)),
    suspension: outlet.suspension,
    complete: peers.some(({ complete }) => complete),
    reachableTerritories: federation.topology.beyond(outlet),
    queue: describeQueue(federation, outlet),
    createTime: outlet.record.createTime,
  };
}

export function describeQueue(
  { broker: { queues } }: Federation,
  { destination, refused, abandoned }: Outlet,
): ForwardingQueue {
  return create(ForwardingQueueSchema, {
    stats: queues.stats(destination),
    deadLetters: queues.stats(refused),
    abandoned,
  });
}

export function describeLink(outlet: Outlet, peer: Peer): LinkStatus {
  const { state, problem, address, connectMs } = peer.link;
  const obstacle = state === LinkState.UP && peer === outlet.activePeer ? outlet.forwarder.obstacle : '';
  return create(LinkStatusSchema, {
    state: obstacle ? LinkState.WAITING : state,
    problem: obstacle || problem,
    address,
    connectTime: timestampOrUnset(connectMs),
    inbound: peer.visit?.connection,
  });
}

function describeShared({ broker, sharing, routes }: Federation, outlet: Outlet, shared: SharedType): SharedType {
  const { type, acceptPublish, acceptSubscribe } = shared;
  const mismatch = sharing.mismatch(outlet, type);
  if (mismatch) return { ...shared, problem: mismatch };
  const shares = outlet.peers.flatMap((peer) => peer.share(type) ?? []);
  const crosses = shares.some(
    (theirs) => (acceptPublish && theirs.acceptSubscribe) || (acceptSubscribe && theirs.acceptPublish),
  );
  const fits = routes.gateOf(outlet, type, broker.catalog.requireType(type).schema) !== undefined;
  const problem = !fits
    ? 'The filter no longer fits the type, so nothing is let out.'
    : crosses
      ? refusalAmong(outlet, shared)
      : 'Neither end lets in what the other lets out.';
  return { ...shared, synchronized: true, problem };
}

/** A type is queued if any peer of a cluster gateway lets it in, but goes to whichever is active. */
function refusalAmong({ peers }: Outlet, { type, acceptSubscribe }: SharedType): string {
  const letsIn = (peer: Peer): boolean => peer.share(type)?.acceptPublish === true;
  const refuser = acceptSubscribe && peers.some(letsIn) && peers.find((peer) => peer.site && !letsIn(peer));
  if (!refuser) return '';
  return `The peer ${quote(refuser.name)} does not let it in, so its events become dead letters while that peer is active.`;
}
