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
import type { OutboundRoute } from './forwarding/outbound-route.js';
import type { Peer } from './link/peer.js';

// Territories, members and gateways as the API shows them: their settings, and how they stand now.

export function describeTerritory({ metadata }: Federation): Territory {
  return { ...metadata.requireMembership().territory!, security: metadata.security };
}

/** The part of a Broker's info that says what it is a member of. */
export function describePlace({ metadata }: Federation): { territory?: string; cluster?: string } {
  const { name, kind } = metadata.membership?.territory ?? {};
  return kind === TerritoryKind.CLUSTER ? { cluster: name } : { territory: name };
}

export function describeMembers(federation: Federation): Member[] {
  const { broker, metadata, routes, roster } = federation;
  const { memberId, territory } = metadata.requireMembership();
  return metadata.members().map(({ id, record }) => {
    const local = id === memberId;
    const { name, addresses, description, joinTime } = local
      ? roster.describeSelf(territory!.addresses, record.joinTime)
      : record;
    const route = name === broker.name ? undefined : routes.member(name);
    const member = {
      ...create(MemberSchema, route?.record.target.value as Member | undefined),
      name,
      addresses,
      description,
      joinTime,
      local,
    };
    return route
      ? { ...member, link: describeLink(route, route.peers[0]), queue: describeQueue(federation, route) }
      : member;
  });
}

export function describeGateway(federation: Federation, route: OutboundRoute): Gateway {
  const gateway = route.gateway!;
  const peers = route.peers.map((peer, index) => ({
    ...gateway.peers[index],
    description: peer.site?.description ?? '',
    complete: peer.site !== undefined,
    active: peer === route.activePeer && peer.link.stream !== undefined,
    link: describeLink(route, peer),
  }));
  return {
    ...gateway,
    peers,
    sharedTypes: gateway.sharedTypes.map((shared) => describeShared(federation, route, shared)),
    suspension: route.suspension,
    complete: peers.some(({ complete }) => complete),
    reachableTerritories: federation.topology.beyond(route),
    queue: describeQueue(federation, route),
    createTime: route.record.createTime,
  };
}

export function describeQueue(
  { broker: { queues } }: Federation,
  { destination, refused, abandoned }: OutboundRoute,
): ForwardingQueue {
  return create(ForwardingQueueSchema, {
    stats: queues.stats(destination),
    deadLetters: queues.stats(refused),
    abandoned,
  });
}

export function describeLink(route: OutboundRoute, peer: Peer): LinkStatus {
  const { state, problem, address, connectMs } = peer.link;
  const obstacle = state === LinkState.UP && peer === route.activePeer ? route.forwarder.obstacle : '';
  return create(LinkStatusSchema, {
    state: obstacle ? LinkState.WAITING : state,
    problem: obstacle || problem,
    address,
    connectTime: timestampOrUnset(connectMs),
    inbound: peer.inbound?.connection,
  });
}

function describeShared({ broker, sharing, rules }: Federation, route: OutboundRoute, shared: SharedType): SharedType {
  const { type, acceptPublish, acceptSubscribe } = shared;
  const mismatch = sharing.mismatch(route, type);
  if (mismatch) return { ...shared, problem: mismatch };
  const shares = route.peers.flatMap((peer) => peer.share(type) ?? []);
  const crosses = shares.some(
    (theirs) => (acceptPublish && theirs.acceptSubscribe) || (acceptSubscribe && theirs.acceptPublish),
  );
  const fits = rules.gateOf(route, type, broker.catalog.requireType(type).schema) !== undefined;
  const problem = !fits
    ? 'The filter no longer fits the type, so nothing is let out.'
    : crosses
      ? refusalAmong(route, shared)
      : 'Neither end lets in what the other lets out.';
  return { ...shared, synchronized: true, problem };
}

/** A type is queued if any peer of a cluster gateway lets it in, but goes to whichever is active. */
function refusalAmong({ peers }: OutboundRoute, { type, acceptSubscribe }: SharedType): string {
  const letsIn = (peer: Peer): boolean => peer.share(type)?.acceptPublish === true;
  const refuser = acceptSubscribe && peers.some(letsIn) && peers.find((peer) => peer.site && !letsIn(peer));
  if (!refuser) return '';
  return `The peer ${quote(refuser.name)} does not let it in, so its events become dead letters while that peer is active.`;
}
