import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { Fact } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import {
  type AdmitRequest,
  type AdmitResponse,
  AdmitResponseSchema,
  PeerService,
} from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { type Membership, MembershipSchema } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import { type Conflict, ConflictSchema, ResourceKind } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import type { LinkSecurity } from '../../../gen/ts/waybill/v1/link_pb.js';
import {
  type BrokerAddress,
  type Territory,
  TerritoryKind,
  TerritorySchema,
} from '../../../gen/ts/waybill/v1/territory_pb.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import { choice } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { checkName } from '../../base/names.js';
import type { Catalog } from '../../broker/catalog/catalog.js';
import { checkAcl } from '../../security/acl.js';
import type { Caller } from '../../security/caller.js';
import type { Channel } from '../../transport/channel.js';
import type { Federation } from '../federation.js';
import { checkCaller } from '../link/link-access.js';
import { checkedAddresses, dialPeer } from '../link/dialling.js';
import { SECURITY } from '../metadata/keys.js';
import { DESTROYED, type Enrolment } from '../metadata/replicated-metadata.js';
import { groupDifferences, typeDifferences } from '../metadata/merge.js';

// How a Broker comes to be in a territory or cluster: by founding it, or through a member that admits it.

export interface JoinOutcome {
  readonly joined: boolean;
  readonly territory: Territory;
  readonly conflicts: Conflict[];
}

interface Occasion {
  /** Who asked for it. Unset: the Broker acts by itself. */
  readonly caller?: Caller;
  /** The id of a territory in which the Broker is alone, and which it gives up. */
  readonly from?: string;
}

export function kindName(kind: TerritoryKind): string {
  return kind === TerritoryKind.CLUSTER ? 'cluster' : 'territory';
}

export async function found(federation: Federation, input: Territory, caller?: Caller): Promise<void> {
  const kind = choice('kind', TerritoryKind, input.kind, TerritoryKind.TERRITORY);
  checkName(`${kindName(kind)} name`, input.name);
  checkSecurity(federation, input.security);
  const addresses = checkedAddresses('addresses', input.addresses);
  const territory = { ...input, kind, addresses, createTime: timestampFromMs(federation.broker.clock.now()) };
  const self = { id: federation.broker.random.uuid(), record: federation.roster.describeSelf(addresses) };
  const own = new Map<string, Fact['value']>([[`member/${self.id}`, { case: 'member', value: self.record }]]);
  if (input.security) own.set(SECURITY, { case: 'security', value: input.security });
  const membership = create(MembershipSchema, {
    territoryId: federation.broker.random.uuid(),
    memberId: self.id,
    territory,
  });
  await enter(federation, membership, [], own, { caller });
}

/** Refuses rules that are malformed, or that this server could not keep itself. */
export function checkSecurity({ host }: Federation, security: LinkSecurity | undefined): void {
  checkAcl(security?.acl, 'security.acl');
  if (security?.certificateRequired || security?.encryptionRequired) host.credentials({ tls: true });
}

export async function join(
  federation: Federation,
  member: BrokerAddress,
  wish: Territory,
  { dryRun, caller }: { readonly dryRun: boolean; readonly caller: Caller | undefined },
): Promise<JoinOutcome> {
  checkAlone(federation);
  const application = new Application(federation, member, wish);
  try {
    const { territory, conflicts } = await application.look();
    const joined = !dryRun && conflicts.length === 0;
    if (joined) await application.join({ caller });
    return { joined, territory, conflicts };
  } finally {
    application.close();
  }
}

/** A Broker's dealings with the member through which it means to join. */
export class Application {
  private readonly addresses: string[];
  private readonly self: Enrolment;
  private readonly channel: Channel;

  /** @param wish As in JoinTerritoryRequest. */
  constructor(
    private readonly federation: Federation,
    private readonly member: BrokerAddress,
    private readonly wish: Territory,
  ) {
    this.addresses = checkedAddresses('territory.addresses', wish.addresses);
    this.self = { id: federation.broker.random.uuid(), record: federation.roster.describeSelf(this.addresses) };
    const addresses = checkedAddresses('member.addresses', member.addresses, true);
    this.channel = dialPeer(federation.host, { addresses, security: wish.security });
  }

  /** Finds out what joining would come to, and changes nothing. */
  async look(): Promise<{ id: string; members: number; territory: Territory; conflicts: Conflict[] }> {
    const { wish, federation } = this;
    const { territoryId, territory, facts } = await this.ask(true);
    if ((wish.name && wish.name !== territory.name) || (wish.kind && wish.kind !== territory.kind)) {
      const wanted = `${kindName(wish.kind || territory.kind)} ${quote(wish.name || territory.name)}`;
      throw new WaybillError(
        'NOT_FEDERATED',
        `That Broker is in the ${kindName(territory.kind)} ${quote(territory.name)}, not in a ${wanted}.`,
      );
    }
    checkSecurity(federation, territory.security);
    federation.negotiation.checkJoin(facts);
    const members = facts.filter(({ value }) => value.case === 'member').length;
    return {
      id: territoryId,
      members,
      territory,
      conflicts: conflictsWith(federation.broker.catalog, facts, territory),
    };
  }

  /** What either side has changed since `look` is settled like any edits that were made apart. */
  async join(occasion: Occasion): Promise<void> {
    const { federation } = this;
    const { territoryId, territory, facts } = await this.ask(false);
    await enter(
      federation,
      create(MembershipSchema, { territoryId, memberId: this.self.id, territory }),
      facts,
      new Map(),
      occasion,
    );
    await federation.meet(federation.routes.peers());
  }

  close(): void {
    this.channel.close();
  }

  private async ask(dryRun: boolean): Promise<AdmitResponse & { territory: Territory }> {
    const request = { broker: this.member.broker, memberId: this.self.id, member: this.self.record, dryRun };
    const response = await this.channel
      .service(PeerService)
      .admit(request, { timeoutMs: LIMITS.membershipMs })
      .catch((error) => explainRefusal(error, this.member));
    return { ...response, territory: { ...create(TerritorySchema, response.territory), addresses: this.addresses } };
  }
}

/** Whoever asked for the join must not take the other server's refusal for one about their own server or credentials. */
function explainRefusal(error: unknown, { broker, addresses }: BrokerAddress): never {
  if (broker && hasReason(error, 'BROKER_NOT_FOUND')) {
    const cure = `"waybill --server ${addresses[0]} broker list" shows those it has.`;
    const message = `The server at ${addresses.join(', ')} has no Broker ${quote(broker)}. ${cure}`;
    throw new WaybillError('BROKER_NOT_FOUND', message, error.metadata);
  }
  if (!hasReason(error, 'UNAUTHENTICATED', 'PERMISSION_DENIED')) throw error;
  const cure =
    'Give this server an identity ("waybill security login", or TLS), and put that on the ACL of the territory.';
  throw new WaybillError('PERMISSION_DENIED', `The member does not let this server in: ${error.message}\n${cure}`);
}

/** The member's half of a join. */
export async function admit(
  federation: Federation,
  { memberId, member, dryRun }: AdmitRequest,
  caller: Caller,
): Promise<AdmitResponse> {
  const { broker, metadata } = federation;
  metadata.requireMembership();
  checkCaller(federation, caller, metadata.security);
  if (!member) throw new WaybillError('INVALID_ARGUMENT', 'Say who is joining.', { field: 'member' });
  checkName('member id', memberId);
  checkName('Broker name', member.name);
  const value = { ...member, addresses: checkedAddresses('member.addresses', member.addresses, true) };
  await federation.change((work) => {
    const title = quote(metadata.requireMembership().territory!.name);
    const members = metadata.members();
    // The same Broker may come again: it never heard the answer, or left while it could not be heard.
    const namesake = members.find(({ record }) => record.name === member.name);
    if (
      member.name === broker.name ||
      (namesake && namesake.record.brokerId !== member.brokerId) ||
      metadata.versionOf(`member/${memberId}`)
    ) {
      const message = `${title} already has a member ${quote(member.name)}. Join with a Broker of another name, or remove that member.`;
      throw new WaybillError('MEMBER_EXISTS', message);
    }
    if (!namesake && members.length >= LIMITS.members)
      throw new WaybillError('QUOTA_EXCEEDED', `${title} has ${LIMITS.members} members, which is the limit.`);
    const facts = [...metadata.keys()].map((key) => metadata.fact(key)!);
    federation.negotiation.checkFacts(facts, {
      title: `joining Broker ${quote(member.name)}`,
      features: member.features,
    });
    if (dryRun) return;
    if (namesake) metadata.write(work, `member/${namesake.id}`, DESTROYED);
    metadata.write(work, `member/${memberId}`, { case: 'member', value });
  });
  if (!dryRun)
    await federation.tell(federation.routes.peers().filter(({ name, foreign }) => !foreign && name !== member.name));
  const { territoryId, territory } = metadata.requireMembership();
  const facts = [...metadata.keys()].map((key) => federation.negotiation.corrected(metadata.fact(key)!));
  return create(AdmitResponseSchema, {
    territoryId,
    territory: { ...territory!, security: metadata.security, addresses: [] },
    facts,
  });
}

async function enter(
  federation: Federation,
  place: Membership,
  facts: readonly Fact[],
  own: ReadonlyMap<string, Fact['value']>,
  { from, caller }: Occasion,
): Promise<void> {
  const { broker, metadata, roster } = federation;
  const territory = { ...place.territory!, security: undefined };
  const membership = (): Membership => {
    const old = metadata.membership;
    if (old?.territoryId !== from || metadata.members().length > 1) checkAlone(federation);
    return { ...place, territory, expectedMembers: old?.expectedMembers ?? [] };
  };
  await metadata.enter(membership, facts, own);
  if (!from) roster.report(territory, broker.name, true, caller);
  await federation.reconcileQuietly();
}

function checkAlone({ broker, metadata }: Federation): void {
  const territory = metadata.membership?.territory;
  if (!territory) return;
  const message = `The Broker ${quote(broker.name)} is in the ${kindName(territory.kind)} ${quote(territory.name)}. Leave that first.`;
  throw new WaybillError('ALREADY_FEDERATED', message);
}

function conflictsWith(catalog: Catalog, facts: readonly Fact[], territory: Territory): Conflict[] {
  const conflict = (kind: ResourceKind, noun: string, name: string, differences: string[] = []): Conflict[] => {
    const message = `The ${noun} ${quote(name)} differs from that of ${quote(territory.name)} in: ${differences.join(', ')}.`;
    return differences.length > 0
      ? [create(ConflictSchema, { reason: 'DEFINITIONS_CONFLICT', kind, name, message })]
      : [];
  };
  return facts.flatMap(({ value }) => {
    if (value.case === 'type') {
      const own = catalog.type(value.value.name)?.record;
      return conflict(
        ResourceKind.EVENT_TYPE,
        'event type',
        value.value.name,
        own && typeDifferences(own, value.value),
      );
    }
    if (value.case !== 'group') return [];
    const own = catalog.group(value.value.name);
    return conflict(
      ResourceKind.CLIENT_GROUP,
      'client group',
      value.value.name,
      own && groupDifferences(own, value.value),
    );
  });
}
