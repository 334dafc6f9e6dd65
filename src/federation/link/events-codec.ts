import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { DEEP_READ } from '../../base/deep-read.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { LENGTH, tag, VARINT, WireReader, WireWriter } from '../../base/wire.js';
import type { Batch } from '../../queue/index.js';

// `waybill.federation.v1.Events` inside a LinkRequest, by hand: stored events are copied in, and read in place.

const EVENTS_REQUEST = 3;
const [ROUND, SETTLED, RECEIPTS, ENQUEUE_TIMES, EVENTS, REVISION] = [1, 2, 3, 4, 5, 6];
/** Room for the tag and the length of the request's one field, which are written last. */
const FRAME_BYTES = 6;

export interface EventsHeader {
  readonly round: number;
  readonly settled: number;
  readonly revision?: EventType | undefined;
}

/** Event `i` lies in `bytes` from `bounds[2i]` to `bounds[2i + 1]`. */
export interface IncomingEvents extends EventsHeader {
  readonly bytes: Buffer;
  readonly bounds: readonly number[];
  readonly receipts: readonly number[];
  readonly enqueueTimes: readonly number[];
}

/** @param adapt Gives each event as the peer can take it. Unset: as it is stored. */
export function encodeEvents(
  { round, settled, revision }: EventsHeader,
  { entries, buffers, starts, bytes }: Batch,
  adapt?: (event: Buffer) => Buffer,
): Buffer {
  const out = new WireWriter(bytes + entries.length * 24 + 64);
  out.at = FRAME_BYTES;
  out.number(ROUND, round).number(SETTLED, settled);
  out.packed(
    RECEIPTS,
    entries.map((entry) => entry.receipt),
    entries.length,
  );
  out.packed(
    ENQUEUE_TIMES,
    entries.map((entry) => entry.enqueuedAt),
    entries.length,
  );
  for (let index = 0; index < entries.length; index++) {
    const end = starts[index] + entries[index].body.size;
    if (adapt) out.field(EVENTS, adapt(buffers[index].subarray(starts[index], end)));
    else out.field(EVENTS, buffers[index], starts[index], end);
  }
  if (revision) out.field(REVISION, toBinary(EventTypeSchema, revision));
  const frame = new WireWriter(16).header(EVENTS_REQUEST, out.at - FRAME_BYTES).finish();
  frame.copy(out.bytes, FRAME_BYTES - frame.length);
  return out.bytes.subarray(FRAME_BYTES - frame.length, out.at);
}

/** Undefined if the request is of another kind. */
export function decodeEvents(bytes: Buffer): IncomingEvents | undefined {
  if (bytes[0] !== tag(EVENTS_REQUEST, LENGTH)) return undefined;
  const [bounds, receipts, enqueueTimes]: number[][] = [[], [], []];
  let [round, settled] = [0, 0];
  let revision: EventType | undefined;
  for (const input = new WireReader(bytes, 1).nested(); input.more;) {
    const fieldTag = input.varint();
    if (fieldTag === tag(EVENTS, LENGTH)) {
      const end = input.endOfField();
      if (bounds.push(input.at, end) > 2 * LIMITS.batchEvents) throw malformed();
      input.at = end;
    } else if (fieldTag === tag(RECEIPTS, LENGTH)) readPacked(input, receipts);
    else if (fieldTag === tag(ENQUEUE_TIMES, LENGTH)) readPacked(input, enqueueTimes);
    else if (fieldTag === tag(ROUND, VARINT)) round = input.varint();
    else if (fieldTag === tag(SETTLED, VARINT)) settled = input.varint();
    else if (fieldTag === tag(REVISION, LENGTH)) revision = fromBinary(EventTypeSchema, input.slice(), DEEP_READ);
    else input.skip(fieldTag);
  }
  if (bounds.length !== 2 * receipts.length || enqueueTimes.length !== receipts.length) throw malformed();
  return { round, settled, revision, bytes, bounds, receipts, enqueueTimes };
}

function readPacked(input: WireReader, values: number[]): void {
  for (const list = input.nested(); list.more;) {
    const value = list.varint();
    if (values.push(value) > LIMITS.batchEvents || value > Number.MAX_SAFE_INTEGER) throw malformed();
  }
}

function malformed(): WaybillError {
  const message = `A link takes up to ${LIMITS.batchEvents} events at a time, each with a receipt number and a time.`;
  return new WaybillError('INVALID_ARGUMENT', message);
}
