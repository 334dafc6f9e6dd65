import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { WireReader } from '../../base/wire.js';

// Logs and manifests share a format: blocks of records, each behind a header that ends in its length and its kind.
const BLOCK_BYTES = 32_768;
const HEADER_BYTES = 7;
const [WHOLE, FIRST, LAST] = [1, 2, 4];

/** The fields with which an edit of the manifest begins, by their tags: texts, numbers, and then the one that is wanted. */
const TEXT_FIELDS = [8193, 1];
const NUMBER_FIELDS = [2, 9, 3, 203, 10];
const LAST_SEQUENCE = 4;

/**
 * Whether writes are missing between a store's tables and its logs. RocksDB takes a cut manifest for a torn one, and opens
 * without the tables that the lost part listed, though their logs are gone. The mark cannot tell, since the newest commits
 * are there. But each write has a sequence number, and the oldest log must go on from the last that the manifest knows.
 *
 * For a store that RocksDB has opened, and so has found no bad checksum in.
 */
export async function hasGap(folder: string, names: readonly string[]): Promise<boolean> {
  const logs = names.filter((name) => /^\d+\.log$/.test(name)).sort((a, b) => parseInt(a, 10) - parseInt(b, 10));
  for (const log of logs) {
    const first = await firstSequenceIn(join(folder, log));
    if (first === undefined) continue;
    const current = (await readFile(join(folder, 'CURRENT'), 'utf8')).trim();
    let last = 0;
    for (const edit of recordsIn(await readFile(join(folder, current)))) last = Math.max(last, lastSequenceIn(edit));
    return first > last + 1;
  }
  return false;
}

async function firstSequenceIn(log: string): Promise<number | undefined> {
  const handle = await open(log);
  const start = Buffer.alloc(HEADER_BYTES + 8);
  const { bytesRead } = await handle.read(start).finally(() => handle.close());
  const hasWrite = bytesRead === start.length && [WHOLE, FIRST].includes(start[HEADER_BYTES - 1]);
  return hasWrite ? Number(start.readBigUInt64LE(HEADER_BYTES)) : undefined;
}

function* recordsIn(bytes: Buffer): Generator<Buffer> {
  const pieces: Buffer[] = [];
  for (let at = 0; at + HEADER_BYTES <= bytes.length;) {
    const [end, kind] = [at + HEADER_BYTES + bytes.readUInt16LE(at + 4), bytes[at + HEADER_BYTES - 1]];
    if (end > bytes.length) return;
    pieces.push(bytes.subarray(at + HEADER_BYTES, end));
    if (kind === WHOLE || kind === LAST) yield Buffer.concat(pieces.splice(0));
    const room = BLOCK_BYTES - (end % BLOCK_BYTES);
    at = room < HEADER_BYTES ? end + room : end;
  }
}

function lastSequenceIn(edit: Buffer): number {
  for (const input = new WireReader(edit); input.more;) {
    const field = input.varint();
    if (TEXT_FIELDS.includes(field)) input.slice();
    else if (NUMBER_FIELDS.includes(field)) input.varint();
    else return field === LAST_SEQUENCE ? input.varint() : 0;
  }
  return 0;
}
