import { create } from '@bufbuild/protobuf';
import { type Gateway, GatewaySchema, type SharedType } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { TerritoryKind } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { systemDefined } from '../../broker/catalog/field-rules.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkDistinct, invalid } from '../../base/field-checks.js';
import { compileFilter } from '../../filter/filter.js';
import { LIMITS } from '../../base/limits.js';
import { checkName } from '../../base/names.js';
import type { Schema } from '../../schema/schema.js';
import { isSystemTypeName } from '../../schema/type-names.js';
import { checkAcl } from '../../security/acl.js';
import { checkedAddresses, checkKeepAlive } from '../link/dialling.js';
import { withoutHints } from '../forwarding/forwarding-rules.js';

export interface GatewayContext {
  /** Undefined if it is not known. */
  readonly kind: TerritoryKind | undefined;
  readonly before: Gateway | undefined;
  /** Throws if there is no such type. Undefined: it cannot be told, and its filter is not checked. */
  schemaOf(type: string): Schema | undefined;
}

/** Checks what can be told from a gateway alone, and keeps only what can be set. */
export function defineGateway(input: Gateway, context: GatewayContext): Gateway {
  const { remoteTerritory, subscribedOnly, refuseUpdates, keepAlive, security } = input;
  checkName('remote territory name', remoteTerritory);
  if (input.peers.length === 0) throw invalid('peers', 'must name the Broker at the far end');
  if (input.peers.length > LIMITS.gatewayPeers) throw invalid('peers', `has more than ${LIMITS.gatewayPeers} Brokers`);
  if (input.peers.length > 1 && context.kind === TerritoryKind.TERRITORY) {
    throw invalid('peers', 'has several Brokers, which only a cluster gateway can have');
  }
  const peers = input.peers.map(({ broker, addresses }) => {
    checkName('Broker name', broker);
    return { broker, addresses: checkedAddresses('peers.addresses', addresses, true) };
  });
  checkDistinct(
    'peers',
    peers.map(({ broker }) => ({ name: broker })),
  );
  checkDistinct(
    'shared_types',
    input.sharedTypes.map(({ type }) => ({ name: type })),
  );
  checkKeepAlive(keepAlive);
  checkAcl(security?.acl, 'security.acl');

  const filters = new Map(context.before?.sharedTypes.map(({ type, filter }) => [type, filter]));
  const sharedTypes = input.sharedTypes
    .map((shared) => defineShared(shared, filters.get(shared.type), context))
    .sort((a, b) => (a.type < b.type ? -1 : 1));
  const settings = { subscribedOnly, refuseUpdates, keepAlive, security, pause: context.before?.pause };
  return create(GatewaySchema, { remoteTerritory, peers, sharedTypes, ...settings });
}

export function addressesOf(gateway: Gateway | undefined): string[] {
  return gateway?.peers.flatMap(({ addresses }) => addresses) ?? [];
}

function defineShared(input: SharedType, filterBefore: string | undefined, context: GatewayContext): SharedType {
  const shared = { ...input, filter: input.filter.trim(), synchronized: false, problem: '' };
  const { type, filter, acceptSubscribe } = shared;
  if (filter && !acceptSubscribe)
    throw invalid(
      'shared_types',
      `has a filter on ${quote(type)}, which only a type that is let out can have (accept_subscribe, --out)`,
    );
  // An entry whose type has changed or gone under it must not stand in the way of other changes.
  if (filter === filterBefore) return shared;
  if (isSystemTypeName(type)) throw systemDefined('event type', type, 'stays on its own Broker');
  const schema = context.schemaOf(type);
  if (schema) compileFilter(filter, schema);
  if (withoutHints(filter) === filter) return shared;
  throw new WaybillError(
    'INVALID_FILTER',
    `The filter on ${quote(type)} has a hint, which only a subscription can have.`,
  );
}
