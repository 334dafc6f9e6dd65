import { type DescMessage, fromBinary, type MessageShape } from '@bufbuild/protobuf';
import { FactSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { NoticeSchema } from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import {
  MembershipSchema,
  OutletRecordSchema,
  PositionSchema,
} from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import { CountersSchema } from '../../../gen/ts/waybill/storage/v1/counters_pb.js';
import { HistoryRecordSchema, ReplayRecordSchema } from '../../../gen/ts/waybill/storage/v1/history_pb.js';
import { NumberingSchema } from '../../../gen/ts/waybill/storage/v1/numbering_pb.js';
import {
  DirectorySchema,
  EngineRecordSchema,
  ProducerSchema,
  QueueRecordSchema,
  StagingRecordSchema,
} from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import {
  IdempotencyKeySchema,
  KeyExpirySchema,
  ParcelAddressSchema,
  ParcelSchema,
  ScheduledTypeSchema,
} from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import { RevocationRecordSchema, SecurityRecordSchema } from '../../../gen/ts/waybill/storage/v1/security_pb.js';
import { BrokerRecordSchema, ServerRecordSchema } from '../../../gen/ts/waybill/storage/v1/server_pb.js';
import { TransactionRecordSchema } from '../../../gen/ts/waybill/storage/v1/transaction_pb.js';
import { BrokerSettingsSchema } from '../../../gen/ts/waybill/v1/broker_pb.js';
import { ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import { EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { LogEntrySchema } from '../../../gen/ts/waybill/v1/log_pb.js';
import { DEEP_READ } from '../../base/deep-read.js';
import { quote } from '../../base/errors.js';
import { numberIn, type Table, textsIn } from '../../store/keys.js';
import { tableOf } from '../backup/tables.js';

const FEDERATION: Readonly<Record<string, DescMessage | undefined>> = {
  membership: MembershipSchema,
  fact: FactSchema,
  notice: NoticeSchema,
  outlet: OutletRecordSchema,
};

/** For each table: what a record is called, how many numbers its key has, and its message unless it is read by hand. */
const FORMS: Readonly<Record<Table, readonly [noun: string, numbers: number, schema?: DescMessage]>> = {
  meta: ['format record', 0],
  formatFloor: ['need for format', 1],
  server: ["server's settings", 0, ServerRecordSchema],
  broker: ['Broker', 0, BrokerRecordSchema],
  serverLog: ['log entry', 1, LogEntrySchema],
  security: ['security settings', 0, SecurityRecordSchema],
  settings: ["Broker's settings", 0, BrokerSettingsSchema],
  eventType: ['event type', 0, EventTypeSchema],
  revision: ['revision', 0, EventTypeSchema],
  group: ['group', 0, ClientGroupSchema],
  client: ['client', 0, ClientSchema],
  federation: ['federation record', 0],
  counters: ['statistics', 0, CountersSchema],
  producer: ['sequence number', 0, ProducerSchema],
  transaction: ['transaction', 0, TransactionRecordSchema],
  linkPosition: ['link position', 0, PositionSchema],
  revocation: ['revocation', 0, RevocationRecordSchema],
  numbering: ['numbering', 0, NumberingSchema],
  history: ['history', 0, HistoryRecordSchema],
  replay: ['replay', 0, ReplayRecordSchema],
  engine: ['totals', 0, EngineRecordSchema],
  queue: ['queue', 1, QueueRecordSchema],
  directory: ['directory', 3, DirectorySchema],
  page: ['page', 3],
  chunkUse: ['reference counts', 1],
  chunk: ['chunk', 1],
  parcel: ['parcel of scheduled events', 2, ParcelSchema],
  scheduledType: ['count of scheduled events', 0, ScheduledTypeSchema],
  parcelAddress: ['address of scheduled events', 0, ParcelAddressSchema],
  keyExpiry: ['expiry of idempotency keys', 0, KeyExpirySchema],
  idempotencyKey: ['idempotency key', 0, IdempotencyKeySchema],
};

/** Whether a record belongs to a table and is well-formed. Pages and chunks are checked when they are used. */
export function isReadable({ key, value }: { readonly key: Buffer; readonly value: Uint8Array }): boolean {
  const table = tableOf(key);
  if (!table) return false;
  const [, numbers] = FORMS[table];
  const schema = schemaOf(key);
  return (numbers === 0 || key.length === 1 + 8 * numbers) && (!schema || decoded(schema, value) !== undefined);
}

/** The message of the record under a key, unless it is read by hand. */
export function schemaOf(key: Buffer): DescMessage | undefined {
  const table = tableOf(key);
  if (table === 'engine' && key.length > 1) return StagingRecordSchema;
  return table === 'federation' ? FEDERATION[textsIn(key)[0]] : table && FORMS[table][2];
}

/** The messages that a table's records can be. */
export function schemasOf(table: Table): DescMessage[] {
  return (table === 'federation' ? Object.values(FEDERATION) : [FORMS[table][2]]).filter(
    (schema) => schema !== undefined,
  );
}

export function decoded<Schema extends DescMessage>(
  schema: Schema,
  value: Uint8Array | undefined,
): MessageShape<Schema> | undefined {
  return value && attempt(() => fromBinary(schema, value, DEEP_READ));
}

/** Undefined if the action throws, as any reader may on damaged bytes. */
export function attempt<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Names a record for people, as in `the client "audit"`. */
export function describeKey(key: Buffer): string {
  const table = tableOf(key);
  if (!table) return `the record with key ${key.toString('hex', 0, 32)}`;
  const [noun, numbers] = FORMS[table];
  if (key.length === 1) return `the ${noun}`;
  if (key.length !== 1 + 8 * numbers) return `the ${noun} ${quote(textsIn(key).join('/'))}`;
  return `the ${noun} ${Array.from({ length: numbers }, (_, index) => numberIn(key, index)).join('/')}`;
}
