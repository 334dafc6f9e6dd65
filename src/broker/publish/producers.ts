import { fromBinary } from '@bufbuild/protobuf';
import { ProducerSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import type { Clock } from '../../base/clock.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Engine } from '../../queue/engine.js';
import { Work } from '../../queue/work.js';
import { key, range, textsIn } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import { WireWriter } from '../../base/wire.js';
import type { Diff, Participant } from '../catalog/catalog.js';

interface Producer {
  readonly key: Buffer;
  /** The highest sequence number that is committed, and the highest that is on its way there. */
  committed: number;
  accepted: number;
  lastSeenMs: number;
  /** The commit that forgets it is under way. Nothing may write it again behind that. */
  leaving: boolean;
}

/** The highest sequence number seen from each client and producer id, by which duplicates are known. */
export class Producers implements Participant {
  /** Those with the empty producer id, by client. They live as long as it does. */
  private readonly unnamed = new Map<string, Producer>();
  /** The others, longest silent first. They outlive their client. */
  private readonly named = new Map<string, Producer>();
  private readonly unsaved = new Set<Producer>();

  private constructor(
    private readonly engine: Engine,
    private readonly clock: Clock,
  ) {}

  static async open(store: StoreReader, engine: Engine, clock: Clock): Promise<Producers> {
    const producers = new Producers(engine, clock);
    const found = [];
    for await (const record of store.scan(range('producer'))) {
      found.push({ ids: textsIn(record.key), ...fromBinary(ProducerSchema, record.value) });
    }
    for (const { ids, sequence, lastSeenMs } of found.sort((a, b) => Number(a.lastSeenMs - b.lastSeenMs))) {
      const producer = producers.touch(ids[0], ids[1], Number(lastSeenMs));
      producer.committed = producer.accepted = Number(sequence);
    }
    return producers;
  }

  /** Zero if there has been none. */
  last(clientId: string, producerId: string): number {
    return this.find(clientId, producerId)?.committed ?? 0;
  }

  /** The same, counting work that is not yet committed. Later work fails with that, so it can rely on it. */
  highest(clientId: string, producerId: string): number {
    return this.find(clientId, producerId)?.accepted ?? 0;
  }

  /**
   * Records a number with the events of `work`, which must be complete. Volatile events are not worth a sync, so their
   * number is saved later.
   */
  advance(clientId: string, producerId: string, sequence: number, work: Work, durable = work.storesEvents): void {
    const producer = this.touch(clientId, producerId, this.clock.now());
    producer.accepted = sequence;
    if (durable && !producer.leaving) work.put(producer.key, encode(producer));
    work.onFailure(() => (producer.accepted = producer.committed));
    work.onCommit(() => {
      producer.committed = sequence;
      if (!durable && this.find(clientId, producerId) === producer) this.unsaved.add(producer);
    });
  }

  /** An administrator's correction, up or down. */
  async set(clientId: string, producerId: string, sequence: number): Promise<void> {
    checkProducer(producerId, sequence);
    const work = new Work();
    this.advance(clientId, producerId, sequence, work, true);
    await this.engine.commit(work);
  }

  /** A new client starts from nothing, even if a crash left the number of an earlier one with its id. */
  stage({ clients }: Diff, work: Work): void {
    for (const { before, after } of clients) {
      if (!after || (!before && this.unnamed.has(after.id))) this.stageEnd((before ?? after)!.id, work);
    }
  }

  /** Adds unsaved numbers to a unit of work, and forgets producers that have been silent too long. */
  save(work: Work): void {
    const oldestMs = this.clock.now() - LIMITS.producerMemoryMs;
    for (const [name, producer] of this.named) {
      if (producer.lastSeenMs > oldestMs && this.named.size <= LIMITS.producers) break;
      this.named.delete(name);
      this.unsaved.delete(producer);
      work.delete(producer.key);
    }
    for (const producer of this.unsaved) if (!producer.leaving) work.put(producer.key, encode(producer));
    this.unsaved.clear();
  }

  private find(clientId: string, producerId: string): Producer | undefined {
    return producerId === '' ? this.unnamed.get(clientId) : this.named.get(`${clientId}/${producerId}`);
  }

  private touch(clientId: string, producerId: string, now: number): Producer {
    const producer = this.find(clientId, producerId) ?? {
      key: key('producer', clientId, producerId),
      committed: 0,
      accepted: 0,
      lastSeenMs: 0,
      leaving: false,
    };
    const [producers, name] = producerId === '' ? [this.unnamed, clientId] : [this.named, `${clientId}/${producerId}`];
    if (now !== producer.lastSeenMs) producers.delete(name);
    producers.set(name, producer);
    producer.lastSeenMs = now;
    return producer;
  }

  /** The client's number holds until the commit, since its sessions publish until then, and the commit may fail. */
  private stageEnd(clientId: string, work: Work): void {
    const known = this.unnamed.has(clientId);
    const producer = this.touch(clientId, '', this.clock.now());
    producer.leaving = true;
    if (known) work.delete(producer.key);
    work.onCommit(() => {
      this.unnamed.delete(clientId);
      this.unsaved.delete(producer);
    });
    work.onFailure(() => {
      producer.leaving = false;
      if (known) this.unsaved.add(producer);
      else this.unnamed.delete(clientId);
    });
  }
}

export function checkProducer(producerId: string, sequence: number): void {
  if (Buffer.byteLength(producerId) > LIMITS.nameBytes || /\p{Cc}/u.test(producerId)) {
    const message = `The producer id ${quote(producerId)} must have at most ${LIMITS.nameBytes} bytes and no control character.`;
    throw new WaybillError('INVALID_NAME', message, { field: 'producer_id' });
  }
  if (sequence > Number.MAX_SAFE_INTEGER) {
    const message = `A sequence number can be at most ${Number.MAX_SAFE_INTEGER}.`;
    throw new WaybillError('INVALID_ARGUMENT', message, { field: 'first_sequence' });
  }
}

function encode({ accepted, lastSeenMs }: Producer): Buffer {
  return new WireWriter(32).number(1, accepted).number(2, lastSeenMs).finish();
}
