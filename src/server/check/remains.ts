import type { ScanPage } from '../../store/scan.js';
import type { KeyRange, StoredRecord } from '../../store/store.js';
import { describeKey } from './records.js';

const PAGE_RECORDS = 256;
/** Longer than any key that is made of numbers. */
const PROBE_BYTES = 26;

/** What can still be read of a store. Where a store would throw, this tells its `onFault` and goes on. */
export interface StoreRemains {
  get(key: Buffer): Promise<Buffer | undefined>;
  scan(range: KeyRange): AsyncIterable<StoredRecord>;
  close(): Promise<void>;
}

/** A stopped server's storage, held so that no server starts on it meanwhile. Nothing in it is changed. */
export interface Remains {
  readonly location: string;
  readonly stores: readonly string[];
  /** @param onFault Given a sentence for each fault below the records. */
  open(name: string, onFault: (text: string) => void): Promise<StoreRemains>;
  close(): Promise<void>;
}

/** Gives the first page of a range, or what is wrong with it. */
export type PageReader = (range: KeyRange, limit: number) => Promise<ScanPage | string>;

export async function* scanAroundDamage(
  tryRead: PageReader,
  { start, end }: KeyRange,
  onFault: (text: string) => void,
): AsyncGenerator<StoredRecord> {
  let limit = PAGE_RECORDS;
  let last: Buffer | undefined;
  while (start.compare(end) < 0) {
    const page = await tryRead({ start, end }, limit);
    if (typeof page !== 'string') {
      yield* page.records;
      if (!page.more) return;
      last = page.records[page.records.length - 1].key;
      start = Buffer.concat([last, Buffer.of(0)]);
    } else if (limit > 1) {
      // A page fails whole, so the records before the damage are fetched one by one.
      limit = 1;
    } else {
      onFault(`Part of a table cannot be read${last ? `, behind ${describeKey(last)}` : ''}: ${page}.`);
      start = await firstReadable(tryRead, { start, end });
      limit = PAGE_RECORDS;
    }
  }
}

/**
 * No engine tells where a damaged block ends. So keys are taken as numbers, and ever longer jumps find one from
 * which reading works. Halving then finds the first.
 */
async function firstReadable(tryRead: PageReader, { start, end }: KeyRange): Promise<Buffer> {
  const digits = 2 * Math.max(start.length, PROBE_BYTES);
  const numberOf = (key: Buffer): bigint => BigInt(`0x${key.toString('hex').padEnd(digits, '0')}`);
  const keyOf = (number: bigint): Buffer => Buffer.from(number.toString(16).padStart(digits, '0'), 'hex');
  const top = numberOf(end);
  const works = async (number: bigint): Promise<boolean> =>
    number >= top || typeof (await tryRead({ start: keyOf(number), end }, 1)) !== 'string';

  let bad = numberOf(start);
  let jump = 1n;
  for (; !(await works(bad + jump)); jump *= 2n) bad += jump;
  let good = bad + jump;
  while (good - bad > 1n) {
    const middle = (good + bad) / 2n;
    if (await works(middle)) good = middle;
    else bad = middle;
  }
  return good >= top ? end : keyOf(good);
}
