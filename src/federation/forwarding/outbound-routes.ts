import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type OutletRecord, OutletRecordSchema } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import { StoredTable, Table, type Work } from '../../queue/index.js';
import type { LinkParts } from '../link/link.js';
import { Peer } from '../link/peer.js';
import type { ReplicatedMetadata } from '../metadata/replicated-metadata.js';
import { gatewayQueue, memberQueue, OutboundRoute } from './outbound-route.js';

export interface OutboundRoutesParts {
  readonly broker: Broker;
  readonly metadata: ReplicatedMetadata;
  readonly topology: { invalidate(work: Work): void };
  linkParts(route: OutboundRoute, peer: Peer): LinkParts;
  /** An outbound route was added, changed or removed. Its shared types before that are given. */
  onChange(route: OutboundRoute, sharedBefore: Iterable<string>): void;
  onProgress(): void;
}

/** The outbound routes of a Broker, and the peers of each, kept in step with their records. */
export class OutboundRoutes {
  private readonly records = new StoredTable(OutletRecordSchema, 'federation', ['outlet']);
  private readonly byName = new Table<OutboundRoute>();

  constructor(private readonly parts: OutboundRoutesParts) {}

  async load(): Promise<void> {
    const { store } = this.parts.broker;
    await this.records.read(store);
    for (const [name, record] of this.records.entries()) {
      const route = this.make(name, record);
      route.define(undefined, record, this.peersOf(route, record));
      this.byName.load(name, route);
      route.list();
    }
    for (const peer of this.peers()) await peer.notices.read(store);
  }

  all(): OutboundRoute[] {
    return [...this.byName.values()];
  }

  members(): OutboundRoute[] {
    return this.all().filter(({ record }) => record.target.case === 'member');
  }

  gateways(): OutboundRoute[] {
    return this.all().filter(({ gateway }) => gateway);
  }

  peers(): Peer[] {
    return this.all().flatMap(({ peers }) => peers);
  }

  named(name: string): OutboundRoute | undefined {
    return this.byName.get(name);
  }

  member(name: string): OutboundRoute | undefined {
    const route = this.byName.get(memberQueue(name));
    return route?.abandoned ? undefined : route;
  }

  gateway(territory: string): OutboundRoute | undefined {
    const route = this.byName.get(gatewayQueue(territory));
    return route?.abandoned ? undefined : route;
  }

  /** Creates or changes an outbound route. A new one takes over the abandoned queue of its name, events and all. */
  put(work: Work, name: string, changes: Partial<Pick<OutletRecord, 'target' | 'agreedTypes'>>): void {
    const { broker } = this.parts;
    let route = this.byName.get(name);
    if (!route) {
      const record = create(OutletRecordSchema, {
        id: broker.random.uuid(),
        createTime: timestampFromMs(broker.clock.now()),
      });
      OutboundRoute.createQueues(broker, name, work);
      const created = (route = this.make(name, record));
      this.byName.set(work, name, created);
      work.onCommit(() => created.list());
    }
    this.write(work, route, { ...route.record, ...changes });
  }

  /** Ends an outbound route's links. If it holds events, its queues stay for an operator to deal with. */
  abandon(work: Work, route: OutboundRoute): void {
    const { name, length, record } = route;
    this.write(work, route, { ...record, target: { case: undefined }, agreedTypes: [] });
    if (length === 0) return;
    const text = `The queue ${quote(name)} is abandoned with ${length} events. "waybill link list" shows it.`;
    work.onCommit(() => this.parts.broker.log.warning('QUEUE_ABANDONED', text));
  }

  /** Removes an outbound route with its events, and returns how many those are. */
  remove(work: Work, route: OutboundRoute): number {
    route.drop(work);
    this.byName.set(work, route.name, undefined);
    work.onCommit(() => route.close());
    this.write(work, route, undefined);
    return route.length;
  }

  close(): void {
    const error = new WaybillError('SERVER_STOPPING', 'The Broker is stopping.');
    for (const route of this.all()) route.close();
    for (const peer of this.peers()) hangUp(peer, error);
  }

  private write(work: Work, route: OutboundRoute, record: OutletRecord | undefined): void {
    const { broker, topology } = this.parts;
    const peers = this.peersOf(route, record);
    const gone = route.peers.filter((peer) => !peers.includes(peer));
    const sharedBefore = [...route.shared.keys()];
    for (const peer of gone) peer.notices.clear(work);
    this.records.set(work, route.name, record);
    route.define(work, record ?? route.record, peers);
    broker.router.invalidate(work, 'all');
    topology.invalidate(work);
    work.onCommit(() => {
      for (const peer of gone)
        hangUp(peer, new WaybillError('UNREACHABLE', `${quote(broker.name)} has ended the link.`));
      this.parts.onChange(route, sharedBefore);
    });
  }

  private make(name: string, record: OutletRecord): OutboundRoute {
    return new OutboundRoute(this.parts.broker, name, record, () => this.parts.onProgress());
  }

  /** Those that the outbound route has already stay the same objects, with their links. */
  private peersOf(route: OutboundRoute, record: OutletRecord | undefined): Peer[] {
    const remote = record?.target.case === 'gateway' ? record.target.value.remoteTerritory : undefined;
    return peerNames(record).map((name) => {
      const territory = remote ?? this.parts.metadata.requireMembership().territory!.name;
      const linkParts = (peer: Peer): LinkParts => this.parts.linkParts(route, peer);
      return (
        route.peers.find((peer) => peer.name === name) ?? new Peer(territory, name, remote !== undefined, linkParts)
      );
    });
  }
}

function peerNames(record: OutletRecord | undefined): string[] {
  if (record?.target.case === 'gateway') return record.target.value.peers.map(({ broker }) => broker);
  return record?.target.case === 'member' ? [record.target.value.name] : [];
}

function hangUp(peer: Peer, error: WaybillError): void {
  peer.link.close();
  peer.inbound?.end(error);
}
