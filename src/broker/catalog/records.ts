import { type DescMessage, fromBinary, type MessageShape, toBinary } from '@bufbuild/protobuf';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import {
  type Client,
  ClientSchema,
  type Subscription,
  SubscriptionSchema,
} from '../../../gen/ts/waybill/v1/client_pb.js';
import { EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { DEEP_READ } from '../../base/deep-read.js';
import { WaybillError } from '../../base/errors.js';
import type { FeatureSet } from '../../base/feature-set.js';
import type { TimeSlice } from '../../base/time-slice.js';
import { key, range, type Table } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import { WireWriter } from '../../base/wire.js';
import { isStored } from './client-rules.js';
import type { Diff } from './diff.js';
import { retiredBy } from './revisions.js';

/** A record to put or, without a value, to delete. */
export interface RecordWrite {
  readonly key: Buffer;
  readonly value?: Uint8Array;
  /** The lowest store format that may hold it. Working that out here saves the commit from decoding it. */
  readonly format?: number;
}

export async function* readRecords<Desc extends DescMessage>(
  store: StoreReader,
  table: Table,
  schema: Desc,
): AsyncIterable<MessageShape<Desc>> {
  for await (const record of store.scan(range(table))) {
    let message: MessageShape<Desc>;
    try {
      message = fromBinary(schema, record.value, DEEP_READ);
    } catch (cause) {
      const text = `The stored ${schema.name} with key ${record.key.toString('hex')} cannot be read. Restore a backup.`;
      throw new WaybillError('STORE_DAMAGED', text, {}, { cause });
    }
    yield message;
  }
}

/** The writes that store a diff, one for each key. */
export async function writesOf(
  diff: Diff,
  groupOf: (client: Client, old: boolean) => ClientGroup,
  slice: TimeSlice,
  features: FeatureSet,
): Promise<RecordWrite[]> {
  const writes = new Map<string, RecordWrite>();
  const write = <Schema extends DescMessage>(
    table: Table,
    parts: string[],
    schema: Schema,
    record: MessageShape<Schema> | undefined,
    value: Uint8Array | undefined = record && toBinary(schema, record),
  ): void => {
    const format = record && features.formatOf(schema, record);
    writes.set([table, ...parts].join('\0'), { key: key(table, ...parts), value, format });
  };

  await slice.each(diff.types, ({ before, after }) => {
    const retired = retiredBy({ before, after });
    if (retired) write('revision', [retired.name, retired.revision], EventTypeSchema, retired);
    write('eventType', [(after ?? before)!.name], EventTypeSchema, after);
  });
  await slice.each(diff.groups, ({ before, after }) => {
    write('group', [(after ?? before)!.name], ClientGroupSchema, after);
  });
  await slice.each(diff.clients, ({ before, after }) => {
    const client = (after ?? before)!;
    if (isStored(client, groupOf(client, !after)))
      write('client', [client.id], ClientSchema, after, after && encodeClient(after));
  });
  return [...writes.values()];
}

/** Above this many subscriptions, remembering each one's encoding is worth its memory. */
const FEW_SUBSCRIPTIONS = 32;
const encodings = new WeakMap<Subscription, Uint8Array>();

/** One more subscription costs a client that has thousands a copy of their bytes, not their encoding all over again. */
function encodeClient(client: Client): Uint8Array {
  if (client.subscriptions.length <= FEW_SUBSCRIPTIONS) return toBinary(ClientSchema, client);
  const writer = new WireWriter().raw(toBinary(ClientSchema, { ...client, subscriptions: [] }));
  for (const subscription of client.subscriptions) {
    let bytes = encodings.get(subscription);
    if (!bytes) encodings.set(subscription, (bytes = toBinary(SubscriptionSchema, subscription)));
    writer.field(ClientSchema.field.subscriptions.number, bytes);
  }
  return writer.finish();
}
