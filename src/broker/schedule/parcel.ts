import { create, toBinary } from '@bufbuild/protobuf';
import { ParcelAddressSchema } from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import { WaybillError } from '../../base/errors.js';
import { KiB } from '../../base/limits.js';
import { LENGTH, tag, WireReader, WireWriter } from '../../base/wire.js';
import { key, numberIn } from '../../store/keys.js';
import type { StoredRecord } from '../../store/store.js';

/** A parcel's ids count up, and never past a multiple of this. Addresses are found by it, so it must not change. */
const PARCEL_EVENTS = 16;
const PARCEL_BYTES = 64 * KiB;

/** A `waybill.storage.v1.Parcel` with the parts of its key. Events share one, so that a burst takes few reads and writes. */
export interface Parcel {
  readonly deliverMs: number;
  number: number;
  type: string;
  group: string;
  clientId: string;
  firstEventId: string;
  readonly events: Buffer[];
}

export function keyOf({ deliverMs, number }: Pick<Parcel, 'deliverMs' | 'number'>): Buffer {
  return key('parcel', deliverMs, number);
}

export function addressKey(firstEventId: string): Buffer {
  return key('parcelAddress', firstEventId);
}

export function bytesOf(events: readonly Buffer[]): number {
  return events.reduce((sum, event) => sum + event.length, 0);
}

export function encodeParcel({ type, group, clientId, firstEventId, events }: Parcel): Buffer {
  const out = new WireWriter(bytesOf(events) + 8 * events.length + type.length + group.length + clientId.length + 96);
  out.string(1, type).string(2, group).string(3, clientId).string(4, firstEventId);
  for (const event of events) out.field(5, event);
  return out.finish();
}

export function encodeAddress({ deliverMs, number, events }: Parcel): Uint8Array {
  const address = { deliverMs: BigInt(deliverMs), number: BigInt(number), bytes: BigInt(bytesOf(events)) };
  return toBinary(ParcelAddressSchema, create(ParcelAddressSchema, address));
}

/** Its events are not copied. */
export function decodeParcel({ key, value }: StoredRecord): Parcel {
  const [deliverMs, number] = [numberIn(key), numberIn(key, 1)];
  const parcel: Parcel = { deliverMs, number, type: '', group: '', clientId: '', firstEventId: '', events: [] };
  try {
    for (const input = new WireReader(value); input.more;) {
      const fieldTag = input.varint();
      if (fieldTag === tag(1, LENGTH)) parcel.type = input.string();
      else if (fieldTag === tag(2, LENGTH)) parcel.group = input.string();
      else if (fieldTag === tag(3, LENGTH)) parcel.clientId = input.string();
      else if (fieldTag === tag(4, LENGTH)) parcel.firstEventId = input.string();
      else if (fieldTag === tag(5, LENGTH)) parcel.events.push(input.slice());
      else input.skip(fieldTag);
    }
  } catch (cause) {
    const message = `The scheduled parcel ${number} is malformed. "waybill store check" says more.`;
    throw new WaybillError('STORE_DAMAGED', message, {}, { cause });
  }
  return parcel;
}

/** Whether an event may join a parcel that is being filled. */
export function hasRoomFor({ firstEventId, events }: Parcel, eventId: string, size: number): boolean {
  const [prefix, first] = partsOf(firstEventId)!;
  const next = first + events.length;
  return next % PARCEL_EVENTS !== 0 && eventId === prefix + next && bytesOf(events) + size <= PARCEL_BYTES;
}

/** The ids that the parcel of an event may have begun with, nearest first. None if no Broker gives out such an id. */
export function firstIdsFor(eventId: string): string[] {
  const parts = partsOf(eventId);
  if (!parts) return [];
  const [prefix, number] = parts;
  return Array.from({ length: (number % PARCEL_EVENTS) + 1 }, (_, back) => prefix + (number - back));
}

function partsOf(eventId: string): [prefix: string, number: number] | undefined {
  const match = /^([\w.-]{1,100}-)(\d{1,15})$/.exec(eventId);
  return match ? [match[1], Number(match[2])] : undefined;
}
