import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { NumberingSchema } from '../../../gen/ts/waybill/storage/v1/numbering_pb.js';
import { Cell, type Engine, type Work } from '../../queue/index.js';
import { key } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';

const BLOCK = 1_000_000;

/**
 * Makes each run of a Broker number its entries above all that monitors have seen, so that an old number is known for
 * what it is. Numbers are reserved in blocks, and only when a monitor is about to see them.
 */
export class Numbering {
  /** The first number of this run. */
  readonly first: number;
  private readonly limit: Cell<number>;

  private constructor(
    private readonly engine: Engine,
    private readonly recordKey: Buffer,
    limit: number,
  ) {
    this.limit = new Cell(limit);
    this.first = limit + 1;
  }

  static async open(store: StoreReader, engine: Engine, name: string): Promise<Numbering> {
    const recordKey = key('numbering', name);
    const { limit } = fromBinary(NumberingSchema, (await store.get(recordKey)) ?? Buffer.of());
    return new Numbering(engine, recordKey, Number(limit));
  }

  /** It never rejects: a Broker that cannot write is one that operators need to watch. The engine logs the failure. */
  async reserve(number: number): Promise<void> {
    if (number <= this.limit.value) return;
    const limit = Math.ceil(number / BLOCK) * BLOCK;
    const record = toBinary(NumberingSchema, create(NumberingSchema, { limit: BigInt(limit) }));
    const decide = (work: Work): void => {
      if (limit <= this.limit.value) return;
      work.put(this.recordKey, record);
      this.limit.set(work, limit);
    };
    await this.engine.transact(decide).catch(() => {});
  }
}
