import { isEmptyRange } from '../scan.js';
import type { KeyRange, Write } from '../store.js';

/**
 * One statement, and so one transaction and one round trip, that applies a batch. It does nothing, and returns no row,
 * unless the store is still in this epoch and at the commit before. That fences a deposed server, and makes a retry safe.
 */
export function commitText(table: string): string {
  return `WITH turn AS (
      UPDATE stores SET commits = $3, format = $4 WHERE name = $1 AND epoch = $2 AND commits = $3::bigint - 1 RETURNING 1
    ), deleted AS (
      DELETE FROM ${table} WHERE key = ANY ($5::bytea[]) AND EXISTS (SELECT FROM turn)
    ), cleared AS (
      DELETE FROM ${table} USING unnest($6::bytea[], $7::bytea[]) AS span (low, high)
      WHERE key >= low AND key < high AND key NOT IN (SELECT unnest($8::bytea[])) AND EXISTS (SELECT FROM turn)
    ), put AS (
      INSERT INTO ${table} SELECT unnest($8::bytea[]), unnest($9::bytea[]) FROM turn
      ON CONFLICT (key) DO UPDATE SET value = excluded.value
    ) SELECT 1 FROM turn`;
}

/** Parameters 5 to 9. The parts of a statement run in no order, so only the last word on each key is sent. */
export function batchParameters(writes: readonly Write[]): Buffer[] {
  const last = new Map<string, Exclude<Write, { kind: 'deleteRange' }>>();
  const ranges: KeyRange[] = [];
  for (const write of writes) {
    if (write.kind !== 'deleteRange') last.set(write.key.toString('latin1'), write);
    else if (!isEmptyRange(write.range)) {
      ranges.push(write.range);
      const [start, end] = [write.range.start.toString('latin1'), write.range.end.toString('latin1')];
      for (const key of last.keys()) if (key >= start && key < end) last.delete(key);
    }
  }
  const deleted: Buffer[] = [];
  const keys: Buffer[] = [];
  const values: Uint8Array[] = [];
  for (const write of last.values()) {
    if (write.kind === 'delete') deleted.push(write.key);
    else {
      keys.push(write.key);
      values.push(write.value);
    }
  }
  return [deleted, ranges.map(({ start }) => start), ranges.map(({ end }) => end), keys, values].map(byteaArray);
}

const BYTEA_OID = 17;

/** A `bytea[]` in the binary wire format. The driver would send an array as hexadecimal text. */
export function byteaArray(items: readonly Uint8Array[]): Buffer {
  const header = [1 /* dimension */, 0 /* no nulls */, BYTEA_OID, items.length, 1 /* first index */];
  const bytes = Buffer.allocUnsafe(items.reduce((size, item) => size + 4 + item.length, 4 * header.length));
  let at = 0;
  for (const word of header) at = bytes.writeInt32BE(word, at);
  for (const item of items) {
    at = bytes.writeInt32BE(item.length, at);
    bytes.set(item, at);
    at += item.length;
  }
  return bytes;
}
