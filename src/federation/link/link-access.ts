import type { Hello } from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import type { LinkSecurity } from '../../../gen/ts/waybill/v1/link_pb.js';
import type { Broker } from '../../broker/broker.js';
import { quote, WaybillError } from '../../base/errors.js';
import { isEmptyAcl, names } from '../../security/acl.js';
import type { Caller } from '../../security/caller.js';
import { denial } from '../../security/roles.js';
import type { LinkHost } from './dialling.js';
import type { ReplicatedMetadata } from '../metadata/replicated-metadata.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import type { OutboundRoutes } from '../forwarding/outbound-routes.js';
import type { Peer } from './peer.js';
import type { Topology } from '../membership/topology.js';

export interface LinkAccessParts {
  readonly broker: Broker;
  readonly host: LinkHost;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
  readonly topology: Topology;
}

/** Throws unless a caller meets the rules of a link. Without an ACL, it must be one who may administer the Broker. */
export function checkCaller(
  { broker, host }: LinkAccessParts,
  caller: Caller,
  security: LinkSecurity | undefined,
): void {
  const { identity, tlsVersion, certificate } = caller.connection;
  const link = `A link to ${quote(broker.name)}`;
  if (security?.certificateRequired && !certificate) {
    throw new WaybillError('ENCRYPTION_REQUIRED', `${link} needs TLS with a client certificate.`);
  }
  if (security?.encryptionRequired && !tlsVersion) throw new WaybillError('ENCRYPTION_REQUIRED', `${link} needs TLS.`);
  if (isEmptyAcl(security?.acl)) host.requireAdministrator(caller, broker, 'A link without an ACL');
  else if (!names(security?.acl, identity, caller.claimedGroups))
    throw denial(caller, `${link} is for the servers on its ACL`);
}

export function securityOf({ metadata }: LinkAccessParts, route: OutboundRoute | undefined): LinkSecurity | undefined {
  return route?.gateway ? route.gateway.security : metadata.security;
}

/** Finds the peer that a Hello comes from. A stranger is refused before it is told anything about the territory. */
export function identify(parts: LinkAccessParts, hello: Hello, caller: Caller): [OutboundRoute, Peer] {
  const { broker, metadata, routes, topology } = parts;
  const { territoryId = '', memberId = '', territory: theirs } = hello.membership ?? {};
  const remote = theirs?.name ?? '';
  const route = territoryId ? routes.member(hello.sender) : routes.gateway(remote);
  checkCaller(parts, caller, securityOf(parts, route));

  const membership = metadata.requireMembership();
  const { name, kind } = membership.territory!;
  if (name !== hello.territory || (territoryId && territoryId !== membership.territoryId)) {
    const other = name === hello.territory ? 'another territory named' : `${quote(name)}, not in`;
    throw new WaybillError(
      'NOT_FEDERATED',
      `The Broker ${quote(broker.name)} is in ${other} ${quote(hello.territory)}.`,
    );
  }
  const peer = route?.peers.find((candidate) => candidate.name === hello.sender);
  if (territoryId) {
    const enrolled = metadata.members().some(({ id, record }) => id === memberId && record.name === hello.sender);
    if (peer && enrolled) return [route!, peer];
    const removed = metadata.isRemoved(memberId);
    const fault = removed
      ? `has been removed from ${quote(name)}`
      : `is not yet known to ${quote(broker.name)} as a member`;
    throw new WaybillError(
      'MEMBER_NOT_FOUND',
      `${quote(hello.sender)} ${fault}.`,
      removed ? { removed: memberId } : {},
    );
  }
  if (!peer) {
    const message = `The Broker ${quote(broker.name)} has no gateway to ${quote(hello.sender)} of ${quote(remote)}. Create that end too.`;
    throw new WaybillError('GATEWAY_NOT_FOUND', message);
  }
  if (theirs?.kind !== kind) {
    throw new WaybillError('WRONG_STATE', 'A gateway joins two territories or two clusters, not one of each.');
  }
  if (!peer.site) topology.checkGateway(remote, hello.territories);
  return [route!, peer];
}
