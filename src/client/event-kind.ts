import { Ordering } from '../../gen/ts/waybill/v1/client_pb.js';
import { orderingHash } from '../base/ordering-hash.js';
import { LENGTH, tag, WireReader } from '../base/wire.js';

const EVENT = tag(2, LENGTH);
const ENVELOPE = tag(4, LENGTH);
const ORDERING_KEY = tag(8, LENGTH);
const PUBLISHER = tag(11, LENGTH);

/** What an encoded `QueuedEvent` keeps its order with, as the Broker hashes that. Zero: nothing. */
export function kindOf(bytes: Buffer, start: number, end: number, ordering: Ordering): number {
  if (ordering === Ordering.NONE) return 0;
  const reader = new WireReader(bytes, start, end);
  const eventEnd = enter(reader, EVENT, end);
  const envelopeEnd = enter(reader, ENVELOPE, eventEnd);
  const textEnd = enter(reader, ordering === Ordering.BY_PUBLISHER ? PUBLISHER : ORDERING_KEY, envelopeEnd);
  return textEnd > reader.at ? orderingHash(bytes, reader.at, textEnd) : 0;
}

/** Moves to the content of a field, and returns where that ends. Zero if there is no such field before `end`. */
function enter(reader: WireReader, wanted: number, end: number): number {
  while (reader.at < end) {
    const fieldTag = reader.varint();
    if (fieldTag === wanted) return reader.endOfField();
    reader.skip(fieldTag);
  }
  return 0;
}
