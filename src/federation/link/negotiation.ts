import { create, type DescMessage, type MessageShape } from '@bufbuild/protobuf';
import { type Fact, FactSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import {
  type Notice,
  NoticeSchema,
  type Reader,
  ReaderSchema,
  ReadersSchema,
} from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import { ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { type LinkSecurity, LinkSecuritySchema } from '../../../gen/ts/waybill/v1/link_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Feature } from '../../base/feature-set.js';
import type { Broker } from '../../broker/broker.js';
import type { Diff, Edit } from '../../broker/catalog/catalog.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import type { OutboundRoutes } from '../forwarding/outbound-routes.js';
import { splitKey } from '../metadata/keys.js';
import type { ReplicatedMetadata } from '../metadata/replicated-metadata.js';
import { misread } from './misread.js';
import { FEATURES_NOTICE, type Peer } from './peer.js';

export interface NegotiationParts {
  readonly broker: Broker;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
  heard(peer: Peer, keys: readonly string[]): void;
}

const FEATURE_LIST_CHARACTERS = 8192;

/** A Broker that definitions reach, as errors name it, and the features that it has. */
export type Audience = Pick<Reader, 'title' | 'features'>;

/** Knows what each peer supports, and keeps from it the definitions that it would misread. */
export class Negotiation {
  constructor(private readonly parts: NegotiationParts) {}

  /** Stores what a peer has said of itself in a Hello or a Welcome. */
  async remember(route: OutboundRoute, peer: Peer, names: readonly string[]): Promise<void> {
    if (names.join().length > FEATURE_LIST_CHARACTERS) {
      throw new WaybillError(
        'LIMIT_EXCEEDED',
        `A peer lists at most ${FEATURE_LIST_CHARACTERS} characters of features.`,
      );
    }
    const changed = await this.parts.broker.engine.transact((work) => {
      if (!route.peers.includes(peer) || peer.features?.join() === names.join()) return false;
      const value = { case: 'features' as const, value: { names: [...names] } };
      peer.notices.set(work, FEATURES_NOTICE, create(NoticeSchema, { key: FEATURES_NOTICE, value }));
      return true;
    });
    if (changed) this.parts.heard(peer, [FEATURES_NOTICE]);
  }

  /** Refuses a change that makes a type or a group use a feature which a Broker that it would reach lacks. */
  check({ types, groups, replicated }: Diff): void {
    const { metadata, routes } = this.parts;
    if (replicated || !metadata.membership) return;
    const members = this.members();
    for (const edit of groups) {
      if (edit.after && !edit.after.systemDefined)
        this.checkEdit(describe('group', edit.after.name), ClientGroupSchema, edit, () => members);
    }
    for (const edit of types) {
      if (!edit.after || edit.after.systemDefined) continue;
      const { name } = edit.after;
      this.checkEdit(describe('type', name), EventTypeSchema, edit, () => [
        ...members,
        ...routes.all().flatMap((route) => this.readersThrough(route, name)),
      ]);
    }
  }

  /** One of the Brokers that a type's definition reaches, if any of them lacks a feature. */
  readerLacking({ name }: Feature, type: string): Audience | undefined {
    const { metadata, routes } = this.parts;
    if (!metadata.membership) return undefined;
    const readers = [...this.members(), ...routes.all().flatMap((route) => this.readersThrough(route, type))];
    return readers.find(({ features }) => !features.includes(name));
  }

  checkSecurity(edit: Edit<LinkSecurity>): void {
    this.checkEdit(describe('security', ''), LinkSecuritySchema, edit, () => this.members());
  }

  /** Refuses to share more types with a gateway's peers that are known to misread them. */
  checkSharing(route: OutboundRoute | undefined, types: readonly string[]): void {
    for (const name of types.filter((each) => !route?.shared.has(each))) {
      const after = this.parts.broker.catalog.type(name)?.record;
      this.checkEdit(describe('type', name), EventTypeSchema, { after }, () => this.known(route?.peers ?? []));
    }
  }

  /** Throws if a Broker would misread one of some facts. */
  checkFacts(facts: Iterable<Fact>, reader: Audience): void {
    for (const fact of facts) {
      const feature = this.parts.broker.features.lackedBy(reader.features, FactSchema, fact);
      if (feature) throw misread('DEFINITIONS_CONFLICT', describe(...splitKey(fact.key)), feature, reader);
    }
  }

  /** Refuses to bring this Broker's own definitions into a territory whose facts show a member that would misread them. */
  checkJoin(facts: readonly Fact[]): void {
    const { catalog, name } = this.parts.broker;
    const own = [
      ...Array.from(catalog.types(), ({ record }) => ({ case: 'type' as const, value: record })),
      ...Array.from(catalog.groups(), (group) => ({ case: 'group' as const, value: group })),
    ]
      .filter(({ value }) => !value.systemDefined)
      .map((value) => create(FactSchema, { key: `${value.case}/${value.value.name}`, value }));
    for (const { value } of facts) {
      if (value.case !== 'member' || value.value.name === name) continue;
      this.checkFacts(own, { title: `member ${quote(value.value.name)}`, features: value.value.features });
    }
  }

  /** A member's record with the features that the member itself has listed. Waybill 0.1.0 drops them from its copy. */
  corrected(fact: Fact): Fact {
    const { value } = fact;
    const features = value.case === 'member' && this.parts.routes.member(value.value.name)?.peers[0].features;
    return features ? { ...fact, value: { case: 'member', value: { ...value.value, features } } } : fact;
  }

  /** For a peer: the other Brokers that its changes to a shared type would reach through this one. */
  readersFor(route: OutboundRoute, peer: Peer, type: string): Notice['value'] | undefined {
    const { routes } = this.parts;
    if (!peer.features?.length || (route.gateway && !route.shared.has(type))) return undefined;
    const onward = (route.gateway ? routes.all() : routes.gateways()).filter((each) => each !== route);
    // One Broker stands for all that have the same features.
    const byFeatures = new Map<string, Reader>();
    for (const reader of onward.flatMap((each) => this.readersThrough(each, type))) {
      const key = [reader.via, ...reader.features].join();
      if (reader.via !== peer.territory && !byFeatures.has(key)) byFeatures.set(key, reader);
    }
    if (byFeatures.size === 0) return undefined;
    return { case: 'readers', value: create(ReadersSchema, { readers: [...byFeatures.values()] }) };
  }

  private checkEdit<Schema extends DescMessage>(
    subject: string,
    schema: Schema,
    { before, after }: Edit<MessageShape<Schema>>,
    audience: () => readonly Audience[],
  ): void {
    const { features } = this.parts.broker;
    for (const feature of after ? features.usedBy(schema, after) : []) {
      if (before && features.usedBy(schema, before).includes(feature)) continue;
      const reader = audience().find((each) => !each.features.includes(feature.name));
      if (reader) throw misread('INCOMPATIBLE_CHANGE', subject, feature, reader);
    }
  }

  /** The other members. Until one has been heard from, its record speaks for it. */
  private members(): Audience[] {
    const { broker, metadata, routes } = this.parts;
    return metadata.members().flatMap(({ record: { name, features } }) => {
      const said = routes.member(name)?.peers[0].features;
      return name === broker.name ? [] : { title: `member ${quote(name)}`, features: said ?? features };
    });
  }

  /** A peer that has never been heard from is judged when its link opens. */
  private known(peers: readonly Peer[]): (Audience & { territory: string; name: string })[] {
    return peers.flatMap(({ title, territory, name, features }) =>
      features ? { title, territory, name, features } : [],
    );
  }

  /** The Brokers that a type's definition reaches along an outbound route. */
  private readersThrough(route: OutboundRoute, type: string): Reader[] {
    if (route.gateway && !route.shared.has(type)) return [];
    const via = route.gateway?.remoteTerritory;
    const near = this.known(route.peers).map(({ name, territory, features }) =>
      create(ReaderSchema, { via, features, title: `Broker ${quote(name)} of ${quote(territory)}` }),
    );
    const far = route.peers.flatMap((peer) => peer.readers(type));
    return [...near, ...far.map((reader) => ({ ...reader, via: via ?? reader.via }))];
  }
}

function describe(kind: string, name: string): string {
  if (kind === 'security') return "The territory's security";
  return `The ${kind === 'type' ? 'event type' : kind === 'group' ? 'client group' : kind} ${quote(name)}`;
}
