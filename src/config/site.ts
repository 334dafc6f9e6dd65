import { create, equals } from '@bufbuild/protobuf';
import {
  type BrokerConfiguration,
  type TerritoryConfiguration,
  TerritoryConfigurationSchema,
} from '../../gen/ts/waybill/v1/config_pb.js';
import { type Gateway, GatewaySchema } from '../../gen/ts/waybill/v1/gateway_pb.js';
import { type Member, MemberSchema, TerritoryKind, TerritorySchema } from '../../gen/ts/waybill/v1/territory_pb.js';
import { hasReason, quote, WaybillError } from '../base/errors.js';
import type { Federation } from '../federation/federation.js';
import { checkedAddresses, checkNewAddresses } from '../federation/link/dialling.js';
import { addressesOf } from '../federation/membership/gateway-rules.js';
import { createGateway, deleteGateway, updateGateway } from '../federation/membership/gateways.js';
import { found, join, kindName } from '../federation/membership/joining.js';
import { expectMembers, updateMember, updateTerritory } from '../federation/membership/members.js';
import { addressOfMember } from '../federation/membership/rendezvous.js';
import { describeMembers, describeTerritory } from '../federation/status.js';
import { defineType } from '../schema/define-type.js';
import { Schema } from '../schema/schema.js';
import { Block } from './block.js';
import { combine } from './merge.js';
import { attemptAt } from './places.js';
import type { BrokerSection, Job } from './section.js';
import { checkGateway, checkPlace, type Place, placeOf } from './site-check.js';

const TERRITORY = Block.of(TerritoryConfigurationSchema);
const GATEWAY = Block.of(GatewaySchema);

/** A Broker's territory or cluster, and its ends of gateways. A file never makes a Broker leave, or evicts a member. */
export const site: BrokerSection = {
  concerns: (wanted) => placeOf(wanted) !== undefined || wanted.gateways.length > 0,

  export(broker, into) {
    const federation = broker.federation;
    if (!federation.metadata.membership) return;
    into[describeTerritory(federation).kind === TerritoryKind.CLUSTER ? 'cluster' : 'territory'] = standing(federation);
    into.gateways = federation.routes.gateways().map(({ gateway }) => gateway!);
    into.gateways.sort((a, b) => (a.remoteTerritory < b.remoteTerritory ? -1 : 1));
  },

  async apply(broker, wanted, job) {
    const federation = broker.federation;
    const place = placeOf(wanted);
    checkPlace(job.source, wanted);
    if (place && job.source.errorCount === 0) await applyPlace(federation, place, job);
    for (const gateway of wanted.gateways) await applyGateway(federation, wanted, gateway, job);
    if (job.prune) await pruneGateways(federation, wanted, job);
  },
};

/** The block that says how the Broker stands. */
function standing(federation: Federation): TerritoryConfiguration {
  const { name, security, addresses } = describeTerritory(federation);
  const others = describeMembers(federation).filter(({ local }) => !local);
  const members = [...others, ...federation.metadata.requireMembership().expectedMembers].map(settingsOf);
  return create(TerritoryConfigurationSchema, {
    name,
    security,
    addresses,
    members: members.sort((a, b) => (a.name < b.name ? -1 : 1)),
  });
}

function settingsOf({ name, addresses, keepAlive, dialAddresses }: Member): Member {
  const [given, dialled] = [addresses, dialAddresses].map((list) => checkedAddresses('addresses', list));
  return create(MemberSchema, { name, addresses: given, keepAlive, dialAddresses: dialled });
}

async function applyPlace(federation: Federation, place: Place, job: Job): Promise<void> {
  const { broker, metadata, host } = federation;
  const { keyword, kind, block } = place;
  const { source, plan } = job;
  const subject = { kind: keyword, name: block.name, broker: broker.name };
  const current = metadata.membership?.territory;
  if (current && (current.name !== block.name || current.kind !== kind)) {
    const message = `The Broker ${quote(broker.name)} is in the ${kindName(current.kind)} ${quote(current.name)}. Leave that first.`;
    return source.error(source.offsetOf(block), message, 'ALREADY_FEDERATED');
  }
  const before = current && standing(federation);
  const after = settled(federation, block, job);
  if (before && equals(TerritoryConfigurationSchema, before, after)) return plan.leave();
  attemptAt(
    source,
    () => source.offsetOf(block),
    () => checkNewAddresses(host, job.caller, addressesIn(before), addressesIn(after)),
  );
  plan.edit(subject, TERRITORY, { before, after });
  if (job.dryRun || source.errorCount > 0) return;

  if (!current) await enter(federation, place, after, job);
  if (source.errorCount > 0) return;
  const { security, addresses, members } = settled(federation, block, job);
  await updateTerritory(federation, (territory) => ({ ...territory, security, addresses }));
  const joined = ({ name }: Member): boolean => federation.routes.member(name) !== undefined;
  for (const member of members.filter(joined)) await updateMember(federation, member.name, () => member);
  await expectMembers(
    federation,
    members.filter((member) => !joined(member)),
  );
}

/** What the block comes to. Those who are members stay so, at the addresses that they give themselves. */
function settled(federation: Federation, block: TerritoryConfiguration, job: Job): TerritoryConfiguration {
  const before = federation.metadata.membership && standing(federation);
  const merged = combine(TERRITORY, before, block, job);
  const members = new Map(merged.members.map((member) => [member.name, member]));
  // One file can serve all members, so a Broker's own entry says where it is, unless the block does.
  const listed = members.get(federation.broker.name)?.addresses ?? [];
  const own = listed.length > 0 && block.addresses.length === 0 ? listed : merged.addresses;
  members.delete(federation.broker.name);
  for (const { name, addresses } of before?.members ?? []) {
    if (federation.routes.member(name))
      members.set(name, { ...create(MemberSchema, members.get(name)), name, addresses });
  }
  const sorted = [...members.values()].map(settingsOf).sort((a, b) => (a.name < b.name ? -1 : 1));
  return { ...merged, addresses: checkedAddresses('addresses', own), members: sorted };
}

function addressesIn(block: TerritoryConfiguration | undefined): string[] {
  return [
    ...(block?.addresses ?? []),
    ...(block?.members.flatMap((member) => [...member.addresses, ...member.dialAddresses]) ?? []),
  ];
}

/** Joins through the first listed member that is one already. If none is, this Broker is the first. */
async function enter(
  federation: Federation,
  { kind, block }: Place,
  wanted: TerritoryConfiguration,
  { source, caller }: Job,
): Promise<void> {
  const { name, security, addresses } = wanted;
  const territory = create(TerritorySchema, { name, kind, security, addresses });
  for (const member of wanted.members.map(addressOfMember).filter((address) => address.addresses.length > 0)) {
    try {
      const { conflicts } = await join(federation, member, territory, { dryRun: false, caller });
      for (const { message } of conflicts) source.error(source.offsetOf(block), message, 'DEFINITIONS_CONFLICT');
      return;
    } catch (error) {
      if (federation.metadata.membership) throw error;
      if (hasReason(error, 'NOT_FEDERATED', 'BROKER_NOT_FOUND')) continue;
      if (!WaybillError.from(error).retryable && !hasReason(error, 'TIMED_OUT')) throw error;
      source.warn(
        source.offsetOf(block),
        `The member ${quote(member.broker)} cannot be reached. The two meet once it can.`,
      );
    }
  }
  await found(federation, territory, caller);
}

async function applyGateway(
  federation: Federation,
  wanted: BrokerConfiguration,
  stated: Gateway,
  job: Job,
): Promise<void> {
  const { broker, metadata, routes, topology, host } = federation;
  const { source, plan } = job;
  const remote = stated.remoteTerritory;
  const kind = placeOf(wanted)?.kind ?? metadata.membership?.territory!.kind;
  if (!kind)
    return source.error(source.offsetOf(stated), 'A gateway needs a territory or cluster block.', 'NOT_FEDERATED');
  const before = routes.gateway(remote)?.gateway;
  const schemaOf = (name: string): Schema | undefined => {
    // In a trial, the file's own types are not yet defined.
    const type = job.dryRun && wanted.eventTypes.find((candidate) => candidate.name === name);
    return type
      ? Schema.of(defineType(type, broker.catalog.type(name)?.record))
      : broker.catalog.requireType(name).schema;
  };
  const after = checkGateway(source, stated, combine(GATEWAY, before, stated, job), { kind, before, schemaOf });
  if (!after) return;
  if (before && equals(GatewaySchema, before, after)) return plan.leave();
  attemptAt(
    source,
    () => source.offsetOf(stated),
    () => {
      checkNewAddresses(host, job.caller, addressesOf(before), addressesOf(after));
      if (!before && metadata.membership) topology.checkGateway(remote);
    },
  );
  plan.edit({ kind: 'gateway', name: remote, broker: broker.name }, GATEWAY, { before, after });
  if (job.dryRun || source.errorCount > 0) return;
  await (before ? updateGateway(federation, remote, () => after) : createGateway(federation, after));
}

async function pruneGateways(federation: Federation, wanted: BrokerConfiguration, job: Job): Promise<void> {
  for (const route of federation.routes.gateways()) {
    const name = route.gateway!.remoteTerritory;
    if (wanted.gateways.some(({ remoteTerritory }) => remoteTerritory === name)) continue;
    job.plan.destroy({ kind: 'gateway', name, broker: federation.broker.name }, route.length);
    if (!job.dryRun && job.source.errorCount === 0) await deleteGateway(federation, name);
  }
}
