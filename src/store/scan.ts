import { range as tableRange } from './keys.js';
import type { KeyRange, StoredRecord } from './store.js';

export interface ScanOptions {
  readonly reverse?: boolean;
  readonly limit?: number;
}

export interface ScanPage {
  readonly records: StoredRecord[];
  /** Whether the range may hold more. A page that says so has at least one record. */
  readonly more: boolean;
}

/** A page ends with the record that takes it past this size. */
export const PAGE_BYTES = 4 * 2 ** 20;
const PAGE_RECORDS = 2048;

/** What an engine keeps about the store itself lies before this key, and is no part of a scan. */
const FIRST_KEY = tableRange('meta').end;

export function isEmptyRange({ start, end }: KeyRange): boolean {
  return start.compare(end) >= 0;
}

/** Fills one page from records of which at most `limit` were asked for. */
export async function pageFrom(source: AsyncIterable<StoredRecord>, limit: number): Promise<ScanPage> {
  const records: StoredRecord[] = [];
  let bytes = 0;
  for await (const record of source) {
    records.push(record);
    bytes += record.value.length;
    if (bytes >= PAGE_BYTES) return { records, more: true };
  }
  return { records, more: records.length === limit };
}

/** A scan that holds nothing open in the engine between pages, so a reader may be slow or walk away. */
export async function* scanByPages(
  readPage: (range: KeyRange, reverse: boolean, limit: number) => Promise<ScanPage>,
  { start, end }: KeyRange,
  { reverse = false, limit = Infinity }: ScanOptions = {},
): AsyncGenerator<StoredRecord> {
  if (start.compare(FIRST_KEY) < 0) start = FIRST_KEY;
  while (limit > 0 && !isEmptyRange({ start, end })) {
    const { records, more } = await readPage({ start, end }, reverse, Math.min(limit, PAGE_RECORDS));
    yield* records;
    if (!more) return;
    limit -= records.length;
    const last = records[records.length - 1].key;
    if (reverse) end = last;
    else start = Buffer.concat([last, Buffer.of(0)]);
  }
}
