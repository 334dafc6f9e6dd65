import { create, fromBinary, fromJson, toBinary } from '@bufbuild/protobuf';
import { StructSchema } from '@bufbuild/protobuf/wkt';
import { EventFormat, type QueuedEvent, QueuedEventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { LIMITS } from '../../base/limits.js';
import { LENGTH, numberSize, putVarint, tag, VARINT, varintSize, WireWriter } from '../../base/wire.js';
import type { Batch, Entry, Note } from '../../queue/index.js';
import type { Catalog } from '../catalog/catalog.js';
import { EVENT, RawEvent } from '../publish/raw-event.js';

const RECEIPT_TAG = tag(1, VARINT);
const EVENT_TAG = tag(2, LENGTH);
const [ENQUEUE_TIME, REDELIVERY_COUNT] = [3, 4];
/** The most that the tags, lengths and numbers around an event take. */
const FRAME_BYTES = 32;

/** Writes `waybill.v1.QueuedEvent`s around the stored bytes of events, which it copies and does not decode. */
export class QueuedEventWriter {
  private readonly raw = new RawEvent();
  /** The encoded enqueue time and note of the last entry, which its neighbours nearly always share. */
  private tail: Buffer = Buffer.alloc(0);
  private enqueuedAt = -1;
  private note: Note | undefined;

  constructor(
    private readonly catalog: Catalog,
    private readonly format: EventFormat,
  ) {}

  /** Writes events that were just handed out as a repeated field, while they fit a reply. Returns how many did. */
  writeBatch(out: WireWriter, field: number, batch: Batch): number {
    const { entries, buffers, starts } = batch;
    out.reserve(batch.bytes + entries.length * FRAME_BYTES);
    for (let index = 0; index < entries.length; index++) {
      const entry = entries[index];
      const before = out.at;
      this.write(out, field, entry, Math.max(entry.deliveries - 1, 0), buffers[index], starts[index]);
      if (out.at <= LIMITS.replyBytes || index === 0) continue;
      out.at = before;
      return index;
    }
    return entries.length;
  }

  /** An entry as a message, for those who only look at it. `event` is what `Queue.read` gave. */
  describe(entry: Entry, event: Buffer): QueuedEvent {
    const out = new WireWriter(event.length + 64);
    const redeliveries = entry.holder ? Math.max(entry.deliveries - 1, 0) : entry.deliveries;
    const start = this.write(out, 1, entry, redeliveries, event, 0);
    return fromBinary(QueuedEventSchema, out.bytes.subarray(start, out.at));
  }

  /** Returns where the message starts, behind its tag and length. */
  private write(
    out: WireWriter,
    field: number,
    entry: Entry,
    redeliveries: number,
    bytes: Buffer,
    start: number,
  ): number {
    let { size } = entry.body;
    if (this.format === EventFormat.FIELDS || this.format === EventFormat.PROTO_JSON) {
      bytes = this.withFields(bytes, start, start + size);
      start = 0;
      size = bytes.length;
    }
    if (entry.enqueuedAt !== this.enqueuedAt || entry.note !== this.note) this.encodeTail(entry);
    // This runs for every delivery, so it makes room once, and writes past the writer's own checks.
    const { receipt } = entry;
    const { tail } = this;
    const restSize = numberSize(redeliveries) + tail.length;
    out.reserve(FRAME_BYTES + size + restSize);
    const target = out.bytes;
    target[out.at] = tag(field, LENGTH);
    const first = putVarint(target, out.at + 1, 2 + varintSize(receipt) + varintSize(size) + size + restSize);
    target[first] = RECEIPT_TAG;
    const at = putVarint(target, first + 1, receipt);
    target[at] = EVENT_TAG;
    out.at = putVarint(target, at + 1, size);
    out.raw(bytes, start, start + size);
    if (redeliveries > 0) out.number(REDELIVERY_COUNT, redeliveries);
    target.set(tail, out.at);
    out.at += tail.length;
    return first;
  }

  private encodeTail({ enqueuedAt, note }: Entry): void {
    this.enqueuedAt = enqueuedAt;
    this.note = note;
    const out = new WireWriter(32).timestamp(ENQUEUE_TIME, enqueuedAt);
    if (note) {
      const fields = {
        subscriptionIds: [...note.subscriptionIds],
        deadLetter: note.deadLetter,
        replayed: note.replayed,
      };
      out.raw(toBinary(QueuedEventSchema, create(QueuedEventSchema, fields)));
    }
    this.tail = out.finish();
  }

  private withFields(bytes: Buffer, start: number, end: number): Buffer {
    const { type, revision, body, envelopeStart, envelopeEnd } = this.raw.read(bytes, start, end);
    const schema = this.catalog.revision(revision, type);
    const json = this.format === EventFormat.PROTO_JSON ? schema.protoJson(body) : schema.decode(body);
    const fields = fromJson(StructSchema, json);
    return new WireWriter(2 * (end - start))
      .string(EVENT.type, type)
      .field(EVENT.fields, toBinary(StructSchema, fields))
      .field(EVENT.envelope, bytes, envelopeStart, envelopeEnd)
      .string(EVENT.revision, revision)
      .finish();
  }
}
