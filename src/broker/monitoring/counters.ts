import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { CountersSchema } from '../../../gen/ts/waybill/storage/v1/counters_pb.js';
import type { Work } from '../../queue/work.js';
import { key, range, textsIn } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import type { Diff, Participant } from '../catalog/catalog.js';

/** What has happened to one thing. Times are in milliseconds since 1970, and zero is never. The names are stored. */
export class Counts {
  /** Events sent to whoever subscribes, and to one addressee. Duplicates are not among them. */
  published = 0;
  delivered = 0;
  /** Events that came from other Brokers. */
  forwardsReceived = 0;
  duplicates = 0;
  unclaimed = 0;
  /** Delivered to a client whose group may not receive them. */
  dropped = 0;
  /** Entries made in queues. */
  queued = 0;
  /** Handed to consumers, redeliveries included. */
  retrieved = 0;
  acknowledged = 0;
  expired = 0;
  deadLettered = 0;
  highestLength = 0;
  highestLengthMs = 0;
  lastPublishMs = 0;
  lastDeliverMs = 0;
  lastForwardReceivedMs = 0;
  lastQueueMs = 0;
  lastRetrieveMs = 0;
  lastAcknowledgeMs = 0;
  lastConnectMs = 0;
  lastConnectSession = 0;
  lastDisconnectMs = 0;
  lastDisconnectSession = 0;
}

/** Counts that can be saved. */
export class Tally extends Counts {
  /** @param changed Where it notes that it needs saving. Unset if it is never saved. */
  constructor(private readonly changed?: Set<Tally>) {
    super();
  }

  /** Returns itself, to be changed. */
  edit(): Counts {
    this.changed?.add(this);
    return this;
  }
}

export type CounterKind = 'broker' | 'type' | 'group' | 'client' | 'link';

const NAMES = Object.keys(new Counts()) as (keyof Counts)[];

/** The statistics of a Broker and its parts. They are saved now and then, so a crash leaves them a little low. */
export class Counters implements Participant {
  private readonly tallies = new Map<string, Tally>();
  private readonly keys = new WeakMap<Tally, Buffer>();
  private readonly changed = new Set<Tally>();
  /** Those whose owner is destroyed, or is being destroyed. They are not saved. */
  private readonly retired = new WeakSet<Tally>();
  readonly broker = this.of('broker', '');

  static async open(store: StoreReader): Promise<Counters> {
    const counters = new Counters();
    for await (const record of store.scan(range('counters'))) {
      const [kind, name] = textsIn(record.key);
      const { values } = fromBinary(CountersSchema, record.value);
      const tally = counters.of(kind as CounterKind, name);
      for (const field of NAMES) tally[field] = Number(values[field] ?? 0);
    }
    return counters;
  }

  of(kind: CounterKind, name: string): Tally {
    let tally = this.tallies.get(`${kind}/${name}`);
    if (!tally) {
      this.tallies.set(`${kind}/${name}`, (tally = new Tally(this.changed)));
      this.keys.set(tally, key('counters', kind, name));
    }
    return tally;
  }

  /** Forgets the counts of something that `work` destroys. */
  remove(kind: CounterKind, name: string, work: Work): void {
    if (this.tallies.has(`${kind}/${name}`)) work.delete(key('counters', kind, name));
    // What is counted until the commit must not start a new tally, which would outlive its owner.
    const tally = this.of(kind, name);
    this.retired.add(tally);
    work.onCommit(() => this.tallies.delete(`${kind}/${name}`));
    work.onFailure(() => {
      this.retired.delete(tally);
      tally.edit();
    });
  }

  stage({ types, groups, clients }: Diff, work: Work): void {
    for (const { before, after } of types) if (!after) this.remove('type', before!.name, work);
    for (const { before, after } of groups) if (!after) this.remove('group', before!.name, work);
    for (const { before, after } of clients) if (!after && !before!.temporary) this.remove('client', before!.id, work);
  }

  /** Adds what has changed to a unit of work. */
  save(work: Work): void {
    const tallies = [...this.changed].filter((tally) => !this.retired.has(tally));
    work.onFailure(() => tallies.forEach((tally) => tally.edit()));
    for (const tally of tallies) {
      const counted = NAMES.filter((field) => tally[field] !== 0);
      const values = Object.fromEntries(counted.map((field) => [field, BigInt(tally[field])]));
      work.put(this.keys.get(tally)!, toBinary(CountersSchema, create(CountersSchema, { values })));
    }
    this.changed.clear();
  }
}
