import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type Gateway, GatewayPauseSchema } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Work } from '../../queue/index.js';
import { describeIdentity } from '../../security/acl.js';
import type { Caller } from '../../security/caller.js';
import type { Federation } from '../federation.js';
import { gatewayQueue, type OutboundRoute } from '../forwarding/outbound-route.js';
import { defineGateway } from './gateway-rules.js';
import { checkSecurity } from './joining.js';

// What an administrator does to this Broker's ends of gateways.

export function requireGateway({ broker, metadata, routes }: Federation, remote: string): OutboundRoute {
  metadata.requireMembership();
  const route = routes.gateway(remote);
  if (route) return route;
  const message = `The Broker ${quote(broker.name)} has no gateway to ${quote(remote)}. "waybill gateway list" shows those it has.`;
  throw new WaybillError('GATEWAY_NOT_FOUND', message, { name: remote.slice(0, 300) });
}

export async function createGateway(federation: Federation, input: Gateway): Promise<void> {
  const { metadata, routes, topology } = federation;
  const remote = input.remoteTerritory;
  await federation.change((work) => {
    metadata.requireMembership();
    if (routes.gateway(remote))
      throw new WaybillError('GATEWAY_EXISTS', `The Broker already has a gateway to ${quote(remote)}.`);
    if (routes.gateways().length >= LIMITS.gateways)
      throw new WaybillError('QUOTA_EXCEEDED', `A Broker hosts at most ${LIMITS.gateways} gateways.`);
    topology.checkGateway(remote);
    put(federation, work, checked(federation, input, undefined));
  });
  await federation.meet(routes.gateway(remote)?.peers ?? []);
}

export async function updateGateway(
  federation: Federation,
  remote: string,
  edit: (current: Gateway) => Gateway,
): Promise<void> {
  await federation.change((work) => {
    const route = requireGateway(federation, remote);
    put(federation, work, checked(federation, edit(route.gateway!), route.gateway));
  });
  await federation.meet(federation.routes.gateway(remote)?.peers ?? []);
}

/** Returns how many events were discarded. */
export async function deleteGateway(federation: Federation, remote: string): Promise<number> {
  const discarded = await federation.change((work) => {
    const route = requireGateway(federation, remote);
    route.checkUnlocked();
    return federation.routes.remove(work, route);
  });
  await federation.tell();
  return discarded;
}

export async function setPaused(
  federation: Federation,
  remote: string,
  paused: boolean,
  caller: Caller,
): Promise<void> {
  const { clock, log } = federation.broker;
  const { identity, address } = caller.connection;
  const title = `The gateway to ${quote(remote)}`;
  await federation.change((work) => {
    const route = requireGateway(federation, remote);
    if (paused === (route.gateway!.pause !== undefined))
      throw new WaybillError('WRONG_STATE', `${title} is ${paused ? 'already' : 'not'} paused.`);
    route.checkUnlocked();
    const pause = paused
      ? create(GatewayPauseSchema, { identity, address, time: timestampFromMs(clock.now()) })
      : undefined;
    put(federation, work, { ...route.gateway!, pause });
  });
  if (paused) log.warning('GATEWAY_PAUSED', `${title} was paused by ${describeIdentity(identity)}. Its events wait.`);
  else log.info('GATEWAY_RESUMED', `${title} was resumed by ${describeIdentity(identity)}.`);
}

function checked(federation: Federation, input: Gateway, before: Gateway | undefined): Gateway {
  const { broker, metadata } = federation;
  const { kind } = metadata.requireMembership().territory!;
  checkSecurity(federation, input.security);
  return defineGateway(input, { kind, before, schemaOf: (type) => broker.catalog.requireType(type).schema });
}

function put({ negotiation, routes }: Federation, work: Work, value: Gateway): void {
  negotiation.checkSharing(
    routes.gateway(value.remoteTerritory),
    value.sharedTypes.map(({ type }) => type),
  );
  routes.put(work, gatewayQueue(value.remoteTerritory), { target: { case: 'gateway', value } });
}
