import { fromBinary } from '@bufbuild/protobuf';
import { ProducerSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import type { Clock } from '../../base/clock.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { WireWriter } from '../../base/wire.js';
import { type Engine, Table, type Work } from '../../queue/index.js';
import { key, range, textsIn } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import type { Diff, Participant } from '../catalog/catalog.js';
import { NONE_REFUSED, type RefusedNumbers, rejudged } from './refused-numbers.js';

/** How far a producer has come. */
export interface Progress {
  /** The highest sequence number. */
  readonly sequence: number;
  readonly refused: RefusedNumbers;
}

export const NO_PROGRESS: Progress = { sequence: 0, refused: NONE_REFUSED };

interface Producer extends Progress {
  readonly clientId: string;
  readonly producerId: string;
  readonly lastSeenMs: number;
}

/** The highest sequence number seen from each client and producer id, by which duplicates are known. */
export class Producers implements Participant {
  /** Those with the empty producer id. They live as long as their client does. */
  private readonly unnamed = new Table<Producer>();
  /** The others, longest silent first. They outlive their client. */
  private readonly named = new Table<Producer>();
  /** Those whose last number was committed without a write, by name. */
  private readonly unsaved = new Map<string, Producer>();

  constructor(
    private readonly engine: Engine,
    private readonly clock: Clock,
  ) {}

  async load(store: StoreReader): Promise<void> {
    const found: Producer[] = [];
    for await (const record of store.scan(range('producer'))) {
      const [clientId, producerId] = textsIn(record.key);
      const { sequence, lastSeenMs, refused } = fromBinary(ProducerSchema, record.value);
      found.push({
        clientId,
        producerId,
        sequence: Number(sequence),
        refused: refused.map(Number),
        lastSeenMs: Number(lastSeenMs),
      });
    }
    for (const producer of found.sort((a, b) => a.lastSeenMs - b.lastSeenMs))
      this.tableOf(producer).load(nameOf(producer), producer);
  }

  /** Zero if there has been none. */
  last(clientId: string, producerId: string): number {
    return this.find({ clientId, producerId })?.sequence ?? 0;
  }

  refused(clientId: string, producerId: string): RefusedNumbers {
    return this.find({ clientId, producerId })?.refused ?? NONE_REFUSED;
  }

  /**
   * Records a number with the events of `work`, which must be complete. Volatile events are not worth a sync, so their
   * number is saved later.
   */
  advance(
    clientId: string,
    producerId: string,
    { sequence, refused }: Progress,
    work: Work,
    durable = work.storesEvents,
  ): void {
    const producer = { clientId, producerId, sequence, refused, lastSeenMs: this.clock.now() };
    this.tableOf(producer).set(work, nameOf(producer), producer);
    if (durable) put(work, producer);
    else work.onCommit(() => this.unsaved.set(nameOf(producer), producer));
  }

  /** An administrator's correction, up or down. */
  async set(clientId: string, producerId: string, sequence: number): Promise<void> {
    checkProducer(producerId, sequence);
    await this.engine.transact((work) => {
      const refused = rejudged(this.refused(clientId, producerId), sequence + 1, []);
      this.advance(clientId, producerId, { sequence, refused }, work, true);
    });
  }

  /** A new client starts from nothing, even if a crash left the number of an earlier one with its id. */
  stage({ clients }: Diff, work: Work): void {
    for (const { before, after } of clients) {
      const producer = before && after ? undefined : this.find({ clientId: (before ?? after)!.id, producerId: '' });
      if (producer) this.forget(producer, work);
    }
  }

  /** Adds unsaved numbers to a unit of work, and forgets producers that have been silent too long. */
  save(work: Work): void {
    const oldestMs = this.clock.now() - LIMITS.producerMemoryMs;
    const surplus = this.named.size - LIMITS.producers;
    const silent: Producer[] = [];
    for (const producer of this.named.values()) {
      if (producer.lastSeenMs > oldestMs && silent.length >= surplus) break;
      silent.push(producer);
    }
    for (const producer of silent) this.forget(producer, work);
    for (const [name, unsaved] of this.unsaved) {
      const producer = this.find(unsaved);
      if (producer) put(work, producer);
      work.onCommit(() => this.unsaved.get(name) === unsaved && this.unsaved.delete(name));
    }
  }

  private find(ids: ProducerIds): Producer | undefined {
    return this.tableOf(ids).get(nameOf(ids));
  }

  private tableOf({ producerId }: ProducerIds): Table<Producer> {
    return producerId === '' ? this.unnamed : this.named;
  }

  private forget(producer: Producer, work: Work): void {
    this.tableOf(producer).set(work, nameOf(producer), undefined);
    work.delete(key('producer', producer.clientId, producer.producerId));
  }
}

type ProducerIds = Pick<Producer, 'clientId' | 'producerId'>;

function nameOf({ clientId, producerId }: ProducerIds): string {
  return `${clientId}/${producerId}`;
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

function put(work: Work, { clientId, producerId, sequence, refused, lastSeenMs }: Producer): void {
  work.put(
    key('producer', clientId, producerId),
    new WireWriter(32).number(1, sequence).number(2, lastSeenMs).packed(3, refused, refused.length).finish(),
  );
}
