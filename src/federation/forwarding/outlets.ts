import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type OutletRecord, OutletRecordSchema } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import type { Broker } from '../../broker/broker.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Work } from '../../queue/work.js';
import type { Ledger } from '../metadata/ledger.js';
import type { LinkParts } from '../link/link.js';
import { gatewayQueue, memberQueue, Outlet } from './outlet.js';
import { Peer } from '../link/peer.js';
import { Table } from '../metadata/table.js';

export interface OutletsParts {
  readonly broker: Broker;
  readonly ledger: Ledger;
  linkParts(outlet: Outlet, peer: Peer): LinkParts;
  /** An outlet was added, changed or removed. Its shared types before that are given. */
  onChange(outlet: Outlet, sharedBefore: Iterable<string>): void;
  onProgress(): void;
}

/** The outlets of a Broker, and the peers of each, kept in step with their records. */
export class Outlets {
  private readonly records = new Table(OutletRecordSchema, 'federation', ['outlet']);
  private readonly byName = new Map<string, Outlet>();

  constructor(private readonly parts: OutletsParts) {}

  async load(): Promise<void> {
    const { store } = this.parts.broker;
    await this.records.load(store);
    for (const [name, record] of this.records.all) this.follow(name, record);
    for (const peer of this.peers()) await peer.notices.load(store);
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
    const outlet = this.byName.get(name);
    if (!outlet) Outlet.stage(broker, name, work);
    const base =
      outlet?.record ??
      create(OutletRecordSchema, { id: broker.random.uuid(), createTime: timestampFromMs(broker.clock.now()) });
    this.write(work, name, { ...base, ...changes });
  }

  /** Ends an outlet's links. If it holds events, its queues stay for an operator to deal with. */
  abandon(work: Work, outlet: Outlet): void {
    const { name, length, record } = outlet;
    this.write(work, name, { ...record, target: { case: undefined }, agreedTypes: [] });
    if (length === 0) return;
    const text = `The queue ${quote(name)} is abandoned with ${length} events. "waybill link list" shows it.`;
    work.onCommit(() => this.parts.broker.log.warning('QUEUE_ABANDONED', text));
  }

  /** Removes an outlet with its events, and returns how many those are. */
  remove(work: Work, outlet: Outlet): number {
    outlet.drop(work);
    this.write(work, outlet.name, undefined);
    return outlet.length;
  }

  close(): void {
    const error = new WaybillError('SERVER_STOPPING', 'The Broker is stopping.');
    for (const outlet of this.all()) outlet.close();
    for (const peer of this.peers()) hangUp(peer, error);
  }

  private write(work: Work, name: string, record: OutletRecord | undefined): void {
    const staying = peerNames(record);
    for (const peer of this.byName.get(name)?.peers ?? []) if (!staying.includes(peer.name)) peer.notices.clear(work);
    this.records.set(work, name, record);
    work.onCommit(() => {
      const before = this.byName.get(name)?.shared.keys() ?? [];
      this.parts.onChange(this.follow(name, record), before);
    });
  }

  private follow(name: string, record: OutletRecord | undefined): Outlet {
    const { broker, ledger } = this.parts;
    const outlet = this.byName.get(name) ?? new Outlet(broker, name, record!, () => this.parts.onProgress());
    const old = new Map(outlet.peers.map((peer) => [peer.name, peer]));
    if (record) outlet.record = record;
    outlet.peers = peerNames(record).map((peerName) => {
      const { gateway } = outlet;
      const territory = gateway?.remoteTerritory ?? ledger.requireMembership().territory!.name;
      const linkParts = (peer: Peer): LinkParts => this.parts.linkParts(outlet, peer);
      return old.get(peerName) ?? new Peer(territory, peerName, gateway !== undefined, linkParts);
    });
    for (const peer of old.values()) {
      if (!outlet.peers.includes(peer))
        hangUp(peer, new WaybillError('UNREACHABLE', `${quote(broker.name)} has ended the link.`));
    }
    if (record) this.byName.set(name, outlet);
    else if (this.byName.delete(name)) outlet.close();
    return outlet;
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
