import type { OutletRecord } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import type { Gateway, SharedType } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { LinkState } from '../../../gen/ts/waybill/v1/link_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import { Destination, type Origin } from '../../broker/clients/destination.js';
import type { Tally } from '../../broker/monitoring/counters.js';
import { Cell, PLAIN_POLICY, type Queue, type Work } from '../../queue/index.js';
import { Peer } from '../link/peer.js';
import { Forwarder } from './forwarder.js';

export const memberQueue = (name: string): string => `#member/${name}`;
export const gatewayQueue = (territory: string): string => `#gateway/${territory}`;
const deadLetterQueue = (name: string): string => `${name}/dead`;

/** An outbound route's record, and what follows from it. */
interface Definition {
  readonly record: OutletRecord;
  readonly peers: readonly Peer[];
  readonly shared: ReadonlyMap<string, SharedType>;
  readonly agreed: ReadonlySet<string>;
}

class ForwardingQueue extends Destination {
  constructor(
    private readonly route: OutboundRoute,
    queue: Queue,
    tally: Tally,
  ) {
    super(queue, tally);
  }

  /** Every member has a link to every other, and gateways form a tree. So this sends each event everywhere once. */
  override takes(origin: Origin | undefined): boolean {
    if (!(origin instanceof Peer)) return true;
    const { gateway } = this.route;
    return gateway ? origin.territory !== gateway.remoteTerritory : origin.foreign;
  }
}

/** The way out to one member or through one gateway: a forwarding queue, its dead letters, and the peers that it feeds. */
export class OutboundRoute {
  readonly destination: Destination;
  readonly refused: Destination;
  readonly forwarder: Forwarder;
  /** Why a gateway takes no events. Empty if it does. */
  suspension = '';
  private readonly definition: Cell<Definition>;
  private readonly unlist: (() => void)[] = [];

  /** It has no peers until it is defined. */
  constructor(
    private readonly broker: Broker,
    readonly name: string,
    record: OutletRecord,
    onProgress: () => void,
  ) {
    const { counters, deadLetters } = broker;
    this.definition = new Cell(definitionOf(record, []));
    const destination = (this.destination = new ForwardingQueue(this, this.queue(name), counters.of('link', name)));
    const dead = deadLetterQueue(name);
    const refused = (this.refused = new Destination(this.queue(dead), counters.of('link', dead)));
    destination.queue.policy = {
      ...PLAIN_POLICY,
      discard: (entries, reason) => deadLetters.discard(destination, entries, reason),
    };
    this.forwarder = new Forwarder(broker, { destination, refused, onProgress, choosePeer: () => this.activePeer });
  }

  /** Adds the queues of a new outbound route to a unit of work. */
  static createQueues({ engine }: Broker, name: string, work: Work): void {
    for (const queue of [name, deadLetterQueue(name)]) {
      engine.createQueue(work, { name: queue, guaranteed: true, persistent: true });
    }
  }

  get record(): OutletRecord {
    return this.definition.value.record;
  }

  /** The preferred one first. None if it is abandoned or removed. */
  get peers(): readonly Peer[] {
    return this.definition.value.peers;
  }

  /** A gateway's shared types, by name. */
  get shared(): ReadonlyMap<string, SharedType> {
    return this.definition.value.shared;
  }

  /** The shared types whose changes cross. */
  get agreed(): ReadonlySet<string> {
    return this.definition.value.agreed;
  }

  get gateway(): Gateway | undefined {
    const { target } = this.record;
    return target.case === 'gateway' ? target.value : undefined;
  }

  get abandoned(): boolean {
    return this.record.target.case === undefined;
  }

  /** Its events and dead letters, once the work in flight is committed. */
  get length(): number {
    return [this.destination, this.refused].reduce((sum, { queue }) => sum + queue.latestLength, 0);
  }

  /** A peer that is still on its first attempt is waited for, so that a start does not count as a failure. */
  get activePeer(): Peer | undefined {
    return this.gateway?.pause ? undefined : this.peers.find(({ link }) => link.state !== LinkState.DOWN);
  }

  /** Whether a repair, or the Broker's start, holds one of its queues still. */
  get suspended(): boolean {
    return this.destination.queue.suspended || this.refused.queue.suspended;
  }

  /** @param work Unset for what was read from the store. */
  define(work: Work | undefined, record: OutletRecord, peers: readonly Peer[]): void {
    if (work) this.definition.set(work, definitionOf(record, peers));
    else this.definition.reset(definitionOf(record, peers));
  }

  /** Shows its queues to operators. */
  list(): void {
    const { queues } = this.broker;
    const { createTime } = this.record;
    const links = (): number => this.peers.filter(({ link }) => link.stream).length;
    this.unlist.push(
      queues.add(this.destination, () => ({ kind: QueueKind.FORWARDING, createTime, sessions: links() })),
      queues.add(this.refused, () => ({ kind: QueueKind.LINK_DEAD_LETTERS, createTime, sessions: 0 })),
    );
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

  private queue(name: string): Queue {
    const queue = this.broker.engine.queue(name);
    if (queue) return queue;
    throw new WaybillError('STORE_DAMAGED', `The store has a link, but not its queue ${quote(name)}.`);
  }
}

function definitionOf(record: OutletRecord, peers: readonly Peer[]): Definition {
  const sharedTypes = record.target.case === 'gateway' ? record.target.value.sharedTypes : [];
  const shared = new Map(sharedTypes.map((each) => [each.type, each]));
  return { record, peers, shared, agreed: new Set(record.agreedTypes) };
}
