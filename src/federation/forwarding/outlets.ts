import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type OutletRecord, OutletRecordSchema } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import { StoredTable, Table, type Work } from '../../queue/index.js';
import type { LinkParts } from '../link/link.js';
import { Peer } from '../link/peer.js';
import type { Ledger } from '../metadata/ledger.js';
import { gatewayQueue, memberQueue, Outlet } from './outlet.js';

export interface OutletsParts {
  readonly broker: Broker;
  readonly ledger: Ledger;
  readonly topology: { invalidate(work: Work): void };
  linkParts(outlet: Outlet, peer: Peer): LinkParts;
  /** An outlet was added, changed or removed. Its shared types before that are given. */
  onChange(outlet: Outlet, sharedBefore: Iterable<string>): void;
  onProgress(): void;
}

/** The outlets of a Broker, and the peers of each, kept in step with their records. */
export class Outlets {
  private readonly records = new StoredTable(OutletRecordSchema, 'federation', ['outlet']);
  private readonly byName = new Table<Outlet>();

  constructor(private readonly parts: OutletsParts) {}

  async load(): Promise<void> {
    const { store } = this.parts.broker;
    await this.records.read(store);
    for (const [name, record] of this.records.entries()) {
      const outlet = this.make(name, record);
      outlet.define(undefined, record, this.peersOf(outlet, record));
      this.byName.load(name, outlet);
      outlet.list();
    }
    for (const peer of this.peers()) await peer.notices.read(store);
  }

  all(): Outlet[] {
    return [...this.byName.values()];
  }

  members(): Outlet[] {
    return this.all().filter(({ record }) => record.target.case === 'member');
  }

  gateways(): Outlet[] {
    return this.all().filter(({ gateway }) => gateway);
  }

  peers(): Peer[] {
    return this.all().flatMap(({ peers }) => peers);
  }

  named(name: string): Outlet | undefined {
    return this.byName.get(name);
  }

  member(name: string): Outlet | undefined {
    const outlet = this.byName.get(memberQueue(name));
    return outlet?.abandoned ? undefined : outlet;
  }

  gateway(territory: string): Outlet | undefined {
    const outlet = this.byName.get(gatewayQueue(territory));
    return outlet?.abandoned ? undefined : outlet;
  }

  /** Creates or changes an outlet. A new one takes over the abandoned queue of its name, events and all. */
  put(work: Work, name: string, changes: Partial<Pick<OutletRecord, 'target' | 'agreedTypes'>>): void {
    const { broker } = this.parts;
    let outlet = this.byName.get(name);
    if (!outlet) {
      const record = create(OutletRecordSchema, {
        id: broker.random.uuid(),
        createTime: timestampFromMs(broker.clock.now()),
      });
      Outlet.createQueues(broker, name, work);
      const created = (outlet = this.make(name, record));
      this.byName.set(work, name, created);
      work.onCommit(() => created.list());
    }
    this.write(work, outlet, { ...outlet.record, ...changes });
  }

  /** Ends an outlet's links. If it holds events, its queues stay for an operator to deal with. */
  abandon(work: Work, outlet: Outlet): void {
    const { name, length, record } = outlet;
    this.write(work, outlet, { ...record, target: { case: undefined }, agreedTypes: [] });
    if (length === 0) return;
    const text = `The queue ${quote(name)} is abandoned with ${length} events. "waybill link list" shows it.`;
    work.onCommit(() => this.parts.broker.log.warning('QUEUE_ABANDONED', text));
  }

  /** Removes an outlet with its events, and returns how many those are. */
  remove(work: Work, outlet: Outlet): number {
    outlet.drop(work);
    this.byName.set(work, outlet.name, undefined);
    work.onCommit(() => outlet.close());
    this.write(work, outlet, undefined);
    return outlet.length;
  }

  close(): void {
    const error = new WaybillError('SERVER_STOPPING', 'The Broker is stopping.');
    for (const outlet of this.all()) outlet.close();
    for (const peer of this.peers()) hangUp(peer, error);
  }

  private write(work: Work, outlet: Outlet, record: OutletRecord | undefined): void {
    const { broker, topology } = this.parts;
    const peers = this.peersOf(outlet, record);
    const gone = outlet.peers.filter((peer) => !peers.includes(peer));
    const sharedBefore = [...outlet.shared.keys()];
    for (const peer of gone) peer.notices.clear(work);
    this.records.set(work, outlet.name, record);
    outlet.define(work, record ?? outlet.record, peers);
    broker.router.invalidate(work, 'all');
    topology.invalidate(work);
    work.onCommit(() => {
      for (const peer of gone)
        hangUp(peer, new WaybillError('UNREACHABLE', `${quote(broker.name)} has ended the link.`));
      this.parts.onChange(outlet, sharedBefore);
    });
  }

  private make(name: string, record: OutletRecord): Outlet {
    return new Outlet(this.parts.broker, name, record, () => this.parts.onProgress());
  }

  /** Those that the outlet has already stay the same objects, with their links. */
  private peersOf(outlet: Outlet, record: OutletRecord | undefined): Peer[] {
    const remote = record?.target.case === 'gateway' ? record.target.value.remoteTerritory : undefined;
    return peerNames(record).map((name) => {
      const territory = remote ?? this.parts.ledger.requireMembership().territory!.name;
      const linkParts = (peer: Peer): LinkParts => this.parts.linkParts(outlet, peer);
      return (
        outlet.peers.find((peer) => peer.name === name) ?? new Peer(territory, name, remote !== undefined, linkParts)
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
  peer.visit?.end(error);
}
