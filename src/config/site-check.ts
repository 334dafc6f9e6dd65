import {
  type BrokerConfiguration,
  type TerritoryConfiguration,
  TerritoryConfigurationSchema,
} from '../../gen/ts/waybill/v1/config_pb.js';
import { type Gateway, GatewaySchema } from '../../gen/ts/waybill/v1/gateway_pb.js';
import { MemberSchema, TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { checkedAddresses, checkKeepAlive } from '../federation/link/dialling.js';
import { defineGateway, type GatewayContext } from '../federation/membership/gateway-rules.js';
import { checkName } from '../base/names.js';
import { checkAcl } from '../security/acl.js';
import { attemptAt, attemptOn, placeInRecord } from './places.js';
import type { Source } from './source.js';

/** The `territory` or `cluster` block of a Broker. */
export interface Place {
  readonly keyword: 'territory' | 'cluster';
  readonly kind: TerritoryKind;
  readonly block: TerritoryConfiguration;
}

export function placeOf({ territory, cluster }: BrokerConfiguration): Place | undefined {
  if (territory) return { keyword: 'territory', kind: TerritoryKind.TERRITORY, block: territory };
  return cluster && { keyword: 'cluster', kind: TerritoryKind.CLUSTER, block: cluster };
}

export function checkPlace(source: Source, wanted: BrokerConfiguration): void {
  const place = placeOf(wanted);
  if (!place) return;
  const { keyword, block } = place;
  if (wanted.territory && wanted.cluster)
    source.error(source.offsetOf(wanted.cluster), 'A Broker is in a territory or in a cluster, not in both.');
  attemptOn(source, TerritoryConfigurationSchema, block, () => {
    checkName(`${keyword} name`, block.name);
    checkAcl(block.security?.acl, 'security.acl');
    checkedAddresses('addresses', block.addresses);
  });
  for (const member of block.members) {
    attemptOn(source, MemberSchema, member, () => {
      checkName('Broker name', member.name);
      checkedAddresses('addresses', member.addresses);
      checkedAddresses('dial_addresses', member.dialAddresses);
      checkKeepAlive(member.keepAlive);
    });
  }
}

/**
 * Notes what is wrong with a gateway, and returns it as it would be kept if nothing is.
 *
 * @param stated The block in the file, of which `gateway` may be a merge.
 */
export function checkGateway(
  source: Source,
  stated: Gateway,
  gateway: Gateway,
  context: GatewayContext,
): Gateway | undefined {
  let current: string | undefined;
  const schemaOf: GatewayContext['schemaOf'] = (type) => context.schemaOf((current = type));
  return attemptAt(
    source,
    (facts) => {
      const shared = facts.field === undefined && stated.sharedTypes.find(({ type }) => type === current);
      return shared ? source.offsetOf(shared) : placeInRecord(source, GatewaySchema, stated, facts);
    },
    () => defineGateway(gateway, { ...context, schemaOf }),
  );
}
