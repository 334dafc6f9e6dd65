import type { OutletRecord } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import type { Gateway, SharedType } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { LinkState } from '../../../gen/ts/waybill/v1/link_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import type { Broker } from '../../broker/broker.js';
import { Destination } from '../../broker/clients/destination.js';
import { quote, WaybillError } from '../../base/errors.js';
import { PLAIN_POLICY } from '../../queue/policy.js';
import type { Work } from '../../queue/work.js';
import { Forwarder } from './forwarder.js';
import { Peer } from '../link/peer.js';

export const memberQueue = (name: string): string => `#member/${name}`;
export const gatewayQueue = (territory: string): string => `#gateway/${territory}`;
const deadLetterQueue = (name: string): string => `${name}/dead`;

/** The way out to one member or through one gateway: a forwarding queue, its dead letters, and the peers that it feeds. */
export class Outlet {
  readonly destination: Destination;
  readonly refused: Destination;
  readonly forwarder: Forwarder;
  /** The preferred one first. None if it is abandoned. */
  peers: Peer[] = [];
  /** For a gateway: its shared types by name, those whose changes cross, and why it takes no events. */
  shared: ReadonlyMap<string, SharedType> = new Map();
  agreed: ReadonlySet<string> = new Set();
  suspension = '';
  private stored!: OutletRecord;
  private readonly unlist: (() => void)[] = [];

  constructor(
    private readonly broker: Broker,
    readonly name: string,
    record: OutletRecord,
    onProgress: () => void,
  ) {
    this.record = record;
    const destination = (this.destination = this.open(name, QueueKind.FORWARDING));
    const refused = (this.refused = this.open(deadLetterQueue(name), QueueKind.LINK_DEAD_LETTERS));
    destination.queue.policy = {
      ...PLAIN_POLICY,
      discard: (entries, reason) => broker.deadLetters.discard(destination, entries, reason),
    };
    // Every member has a link to every other, and gateways form a tree. So this sends each event everywhere once.
    destination.takes = (origin) =>
      !(origin instanceof Peer) || (this.gateway ? origin.territory !== this.gateway.remoteTerritory : origin.foreign);
    this.forwarder = new Forwarder(broker, { destination, refused, onProgress, choosePeer: () => this.activePeer });
  }

  /** Adds the queues of a new outlet to a unit of work. */
  static stage({ engine }: Broker, name: string, work: Work): void {
    for (const queue of [name, deadLetterQueue(name)]) {
      engine.createQueue(work, { name: queue, guaranteed: true, persistent: true });
    }
  }

  get record(): OutletRecord {
    return this.stored;
  }

  set record(record: OutletRecord) {
    this.stored = record;
    this.shared = new Map(this.gateway?.sharedTypes.map((shared) => [shared.type, shared]));
    this.agreed = new Set(record.agreedTypes);
  }

  get gateway(): Gateway | undefined {
    const { target } = this.record;
    return target.case === 'gateway' ? target.value : undefined;
  }

  get abandoned(): boolean {
    return this.record.target.case === undefined;
  }

  /** Its events and dead letters, those whose commit is under way included. */
  get length(): number {
    return [this.destination, this.refused].reduce((sum, { queue }) => sum + queue.length + queue.arrivingLength, 0);
  }

  /** A peer that is still on its first attempt is waited for, so that a start does not count as a failure. */
  get activePeer(): Peer | undefined {
    return this.gateway?.pause ? undefined : this.peers.find(({ link }) => link.state !== LinkState.DOWN);
  }

  checkUnlocked(): void {
    for (const destination of [this.destination, this.refused]) this.broker.queues.checkUnlocked(destination);
  }

  /** Adds the end of its queues to a unit of work. */
  drop(work: Work): void {
    for (const { queue } of [this.destination, this.refused]) {
      this.broker.engine.dropQueue(work, queue);
      this.broker.counters.remove('link', queue.name, work);
    }
  }

  close(): void {
    this.forwarder.close();
    for (const unlist of this.unlist) unlist();
  }

  private open(name: string, kind: QueueKind): Destination {
    const { engine, counters, queues } = this.broker;
    const queue = engine.queue(name);
    if (!queue) throw new WaybillError('STORE_DAMAGED', `The store has a link, but not its queue ${quote(name)}.`);
    const destination = new Destination(queue, counters.of('link', name));
    const sessions = (): number =>
      kind === QueueKind.FORWARDING ? this.peers.filter(({ link }) => link.line).length : 0;
    this.unlist.push(
      queues.add(destination, () => ({ kind, createTime: this.record.createTime, sessions: sessions() })),
    );
    return destination;
  }
}
