import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { CountersSchema } from '../../../gen/ts/waybill/storage/v1/counters_pb.js';
import { Table, type Work } from '../../queue/index.js';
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
  /** With a field under the number that it had before its type changed. */
  outdated = 0;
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

/** Whose counts a tally holds. */
interface Subject {
  readonly kind: CounterKind;
  readonly name: string;
}

/** Counts that can be saved. */
export class Tally extends Counts {
  /** @param saving Where it notes that it needs saving, and as what. Unset if it is never saved. */
  constructor(private readonly saving?: { readonly changed: Map<Tally, Subject>; readonly subject: Subject }) {
    super();
  }

  /** Returns itself, to be changed. */
  edit(): Counts {
    this.saving?.changed.set(this, this.saving.subject);
    return this;
  }
}

export type CounterKind = 'broker' | 'type' | 'group' | 'client' | 'link';

const NAMES = Object.keys(new Counts()) as (keyof Counts)[];

/** The statistics of a Broker and its parts. They are saved now and then, so a crash leaves them a little low. */
export class Counters implements Participant {
  private readonly tallies = new Table<Tally>();
  private readonly changed = new Map<Tally, Subject>();
  readonly broker = this.of('broker', '');

  async load(store: StoreReader): Promise<void> {
    for await (const record of store.scan(range('counters'))) {
      const [kind, name] = textsIn(record.key);
      const { values } = fromBinary(CountersSchema, record.value);
      const tally = this.of(kind as CounterKind, name);
      for (const field of NAMES) tally[field] = Number(values[field] ?? 0);
    }
  }

  /** A decision takes the tallies that it will add to, since their owner may be gone by its commit. */
  of(kind: CounterKind, name: string): Tally {
    return this.tallies.ensure(`${kind}/${name}`, () => new Tally({ changed: this.changed, subject: { kind, name } }));
  }

  /** Forgets the counts of something that `work` destroys. */
  remove(kind: CounterKind, name: string, work: Work): void {
    const tally = this.tallies.get(`${kind}/${name}`);
    if (tally) work.delete(key('counters', kind, name));
    this.tallies.set(work, `${kind}/${name}`, undefined);
    // A save may have passed it over meanwhile.
    work.onFailure(() => tally?.edit());
  }

  stage({ types, groups, clients }: Diff, work: Work): void {
    for (const { before, after } of types) if (!after) this.remove('type', before!.name, work);
    for (const { before, after } of groups) if (!after) this.remove('group', before!.name, work);
    for (const { before, after } of clients) if (!after && !before!.temporary) this.remove('client', before!.id, work);
  }

  /** Adds what has changed to a unit of work. */
  save(work: Work): void {
    for (const [tally, { kind, name }] of this.changed) {
      if (this.tallies.get(`${kind}/${name}`) !== tally) continue;
      const counted = NAMES.filter((field) => tally[field] !== 0);
      const values = Object.fromEntries(counted.map((field) => [field, BigInt(tally[field])]));
      work.put(key('counters', kind, name), toBinary(CountersSchema, create(CountersSchema, { values })));
    }
    const tallies = [...this.changed.keys()];
    work.onFailure(() => tallies.forEach((tally) => tally.edit()));
    this.changed.clear();
  }
}
