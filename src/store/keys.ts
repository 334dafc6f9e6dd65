import type { KeyRange } from './store.js';

/**
 * The key layout of every store. A key is one byte that names its table, then its parts: numbers as 8 bytes, big-endian,
 * so that they sort; text as UTF-8 and a closing zero byte. Each value is the protobuf message named here.
 */
export const TABLES = {
  // Every store
  /** The format version, and what else an engine keeps about the store itself. */
  meta: 0x00,
  /** Format → nothing. The store holds something that needs this format, and that is not told from its record. */
  formatFloor: 0x01,

  // The server's store
  /** → waybill.storage.v1.ServerRecord */
  server: 0x10,
  /** Broker id → waybill.storage.v1.BrokerRecord */
  broker: 0x11,
  /** Entry number → waybill.v1.LogEntry */
  serverLog: 0x12,
  /** → waybill.storage.v1.SecurityRecord */
  security: 0x13,

  // A Broker's store: configuration
  /** → waybill.v1.BrokerSettings */
  settings: 0x20,
  /** Type name → waybill.v1.EventType */
  eventType: 0x21,
  /** Type name, revision → waybill.v1.EventType, as it stood */
  revision: 0x22,
  /** Group name → waybill.v1.ClientGroup */
  group: 0x23,
  /** Client id → waybill.v1.Client */
  client: 0x24,
  /** Kind, name → a record of waybill.federation.v1 */
  federation: 0x25,

  // A Broker's store: state
  /** Kind, name → waybill.storage.v1.Counters */
  counters: 0x30,
  /** Client id, producer id → waybill.storage.v1.Producer */
  producer: 0x31,
  /** Transaction id → waybill.storage.v1.TransactionRecord */
  transaction: 0x32,
  /** Sender → how far its events have arrived, a record of waybill.federation.v1 */
  linkPosition: 0x33,
  /** Client id → waybill.storage.v1.RevocationRecord */
  revocation: 0x37,
  /** "traces" or "activity" → waybill.storage.v1.Numbering */
  numbering: 0x38,

  // A Broker's store: history. Its events are in a queue.
  /** Type number, in decimal → waybill.storage.v1.HistoryRecord */
  history: 0x50,
  /** Client id → waybill.storage.v1.ReplayRecord */
  replay: 0x51,

  // A Broker's store: the queue engine
  /** → waybill.storage.v1.EngineRecord. With the number of a staging area → waybill.storage.v1.StagingRecord */
  engine: 0x40,
  /** Queue number → waybill.storage.v1.QueueRecord */
  queue: 0x41,
  /** Queue number, lane, directory number → waybill.storage.v1.Directory. Lanes other than 0 are left for priorities. */
  directory: 0x42,
  /** Queue number, lane, page number → waybill.storage.v1.Page */
  page: 0x43,
  /** Chunk number → waybill.storage.v1.ChunkUse */
  chunkUse: 0x44,
  /** Chunk number → waybill.storage.v1.Chunk */
  chunk: 0x45,

  // A Broker's store: the schedule and idempotency keys
  /** Due time, number → waybill.storage.v1.Parcel */
  parcel: 0x58,
  /** Type name → waybill.storage.v1.ScheduledType. Its records also end a read of the parcels before it meets deleted addresses. */
  scheduledType: 0x59,
  /** Event id → waybill.storage.v1.ParcelAddress */
  parcelAddress: 0x5a,
  /** Time, event id → waybill.storage.v1.KeyExpiry */
  keyExpiry: 0x5b,
  /** Group, type, and then the key's own bytes → waybill.storage.v1.IdempotencyKey */
  idempotencyKey: 0x5c,
} as const;

export type Table = keyof typeof TABLES;

/** A number may be negative, and must be a safe integer. A text must not hold a zero byte. */
export type KeyPart = number | string;

const HIGH = 2 ** 32;
/** Added to the high word, so that negative numbers sort before the others. */
const SIGN = 2 ** 31;

export function key(table: Table, ...parts: KeyPart[]): Buffer {
  let size = 1;
  for (const part of parts) size += typeof part === 'number' ? 8 : Buffer.byteLength(part) + 1;
  const bytes = Buffer.allocUnsafe(size);
  bytes[0] = TABLES[table];
  let at = 1;
  for (const part of parts) {
    if (typeof part === 'number') {
      bytes.writeUInt32BE(Math.floor(part / HIGH) + SIGN, at);
      at = bytes.writeUInt32BE(part >>> 0, at + 4);
    } else {
      at += bytes.write(part, at);
      bytes[at++] = 0;
    }
  }
  return bytes;
}

/** All keys of a table that begin with these parts. */
export function range(table: Table, ...parts: KeyPart[]): KeyRange {
  const start = key(table, ...parts);
  let last = start.length - 1;
  while (start[last] === 0xff) last--;
  const end = Buffer.from(start.subarray(0, last + 1));
  end[last]++;
  return { start, end };
}

export const ALL_KEYS: KeyRange = { start: Buffer.of(0x00), end: Buffer.of(0xff) };

/** The number at place `index` of a key whose parts up to there are all numbers. */
export function numberIn(bytes: Buffer, index = 0): number {
  const at = 1 + index * 8;
  return (bytes.readUInt32BE(at) - SIGN) * HIGH + bytes.readUInt32BE(at + 4);
}

/** The parts of a key that has only texts. */
export function textsIn(bytes: Buffer): string[] {
  return bytes.toString('utf8', 1, bytes.length - 1).split('\0');
}
