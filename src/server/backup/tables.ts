import { type Table, TABLES } from '../../store/keys.js';

/** Whether a table belongs in a backup of configuration only. A client needs its queue, though not what is in it. */
export const IS_CONFIGURATION: Readonly<Record<Table, boolean>> = {
  meta: false,
  formatFloor: false,
  server: true,
  broker: true,
  serverLog: false,
  security: true,
  settings: true,
  eventType: true,
  revision: true,
  group: true,
  client: true,
  federation: true,
  counters: false,
  producer: false,
  transaction: false,
  linkPosition: false,
  revocation: false,
  numbering: false,
  history: false,
  replay: false,
  engine: false,
  queue: true,
  directory: false,
  page: false,
  chunkUse: false,
  chunk: false,
  parcel: false,
  scheduledType: false,
  parcelAddress: false,
  keyExpiry: false,
  idempotencyKey: false,
};

/** The tables that hold records, in the order of their keys. */
export const RECORD_TABLES = (Object.keys(TABLES) as Table[]).filter((table) => table !== 'meta');

const BY_FIRST_BYTE = new Map(RECORD_TABLES.map((table) => [TABLES[table] as number, table]));

export function tableOf(key: Uint8Array): Table | undefined {
  return BY_FIRST_BYTE.get(key[0]);
}

/** A prepared transaction keeps its events in a queue whose name is this and its id. */
export const STAGING_PREFIX = '#transaction/';
