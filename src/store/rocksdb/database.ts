import type { Options } from 'rocksdb-native';
import { messageOf, WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { key } from '../keys.js';
import { type ScanPage, pageFrom } from '../scan.js';
import type { KeyRange } from '../store.js';
import { RocksDB } from './binding.js';

const OPTIONS: Options = {
  createIfMissing: false,
  // The default mode drops, without a word, everything after a damaged record. This one forgives only a torn end.
  walRecoveryMode: RocksDB.constants.walRecoveryMode.TOLERATE_CORRUPTED_TAIL_RECORDS,
  // Bounds a store's memory, the log that a start replays, and the disk that an open store sets aside.
  writeBufferSize: 16 * MiB,
  maxWriteBufferNumber: 3,
  // A block cache costs 32 MiB a store, and a queue reads each block once. The system's page cache serves all stores.
  blockCache: false,
  tableCacheIndexAndFilterBlocks: false,
  skipStatsUpdateOnOpen: true,
  maxFileOpeningThreads: 1,
};

/** With `readOnly`, no file is changed. */
export async function openDatabase(folder: string, options: Options = {}): Promise<RocksDB> {
  const db = new RocksDB(folder, { ...OPTIONS, ...options });
  await db.ready();
  return db;
}

/** Rewritten by every commit. Its layout is fixed, so that any version of the program can tell any store's format. */
export interface Head {
  readonly version: number;
  readonly commit: number;
}

export const HEAD_KEY = key('meta');

export function encodeHead(version: number, commit: number, bytes = Buffer.alloc(8)): Buffer {
  bytes.writeUInt16BE(version);
  bytes.writeUIntBE(commit, 2, 6);
  return bytes;
}

export async function readHead(db: RocksDB): Promise<Head | undefined> {
  const bytes = await db.get(HEAD_KEY);
  return bytes ? { version: bytes.readUInt16BE(), commit: bytes.readUIntBE(2, 6) } : undefined;
}

export async function readPage(db: RocksDB, range: KeyRange, reverse: boolean, limit: number): Promise<ScanPage> {
  return pageFrom(db.iterator({ gte: range.start, lt: range.end, reverse, limit, capacity: 16 }), limit);
}

const causeOf = (error: unknown): unknown => (error instanceof Error && error.cause ? error.cause : error);

// RocksDB's status codes do not survive the binding, so its errors can be told apart only by the system's words in them.
const DISK_FULL = /No space left|quota exceeded|not enough space/i;
const NOT_THE_DATA = /Permission denied|not permitted|Read-only file system|Too many open files|allocate memory/i;

export function isDiskFull(error: unknown): boolean {
  return DISK_FULL.test(messageOf(causeOf(error)));
}

/** For a change that is known not to have taken effect. */
export function writeError(folder: string, error: unknown): WaybillError {
  if (error instanceof WaybillError) return error;
  if (isDiskFull(error)) return diskFullError(folder);
  const message = `Could not write to ${folder}: ${messageOf(causeOf(error))}. Check the folder and its disk.`;
  return new WaybillError('STORE_FAILED', message, {}, { cause: error });
}

export function diskFullError(folder: string): WaybillError {
  return new WaybillError('STORAGE_FULL', `The disk under ${folder} is full. Writes resume once it has free space.`);
}

export function readError(folder: string, error: unknown): WaybillError {
  if (error instanceof WaybillError) return error;
  const text = messageOf(causeOf(error));
  if (!NOT_THE_DATA.test(text)) return damageError(folder, text);
  return new WaybillError('STORE_FAILED', `Could not read ${folder}: ${text}.`, {}, { cause: error });
}

export function damageError(folder: string, fault: string): WaybillError {
  return new WaybillError(
    'STORE_DAMAGED',
    `The store in ${folder} is damaged: ${fault}. Nothing was changed. Restore a backup, or run "waybill store check".`,
    { fault },
  );
}
