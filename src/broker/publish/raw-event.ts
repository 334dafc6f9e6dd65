import { WaybillError } from '../../base/errors.js';
import { LENGTH, tag, WireReader } from '../../base/wire.js';

/** The fields of `waybill.v1.Event`. */
export const EVENT = { type: 1, payload: 2, fields: 3, envelope: 4, revision: 5 } as const;

/** The fields of `waybill.v1.Envelope`. */
export const ENVELOPE = {
  destination: 1,
  tag: 2,
  trackId: 3,
  replyTo: 4,
  errorsTo: 5,
  appSequence: 6,
  appLastSequence: 7,
  orderingKey: 8,
  headers: 9,
  eventId: 10,
  publisher: 11,
  publisherIdentity: 12,
  receiveTime: 13,
  sequence: 14,
  route: 15,
  priority: 16,
  deliverTime: 17,
  delay: 18,
  idempotencyKey: 19,
} as const;

export const KEY_TAG = tag(ENVELOPE.idempotencyKey, LENGTH);

const NO_BYTES = Buffer.alloc(0);

/** Where the parts of an encoded `waybill.v1.Event` lie. One object serves event after event. */
export class RawEvent {
  bytes: Buffer = NO_BYTES;
  type = '';
  /** Whether the body is JSON `fields`, and not a payload. */
  hasFields = false;
  bodyStart = 0;
  bodyEnd = 0;
  envelopeStart = 0;
  envelopeEnd = 0;
  private revisionStart = 0;
  private revisionEnd = 0;
  /** The bytes of `type`, kept so that a run of one type decodes its name once. */
  private typeBytes: Buffer = NO_BYTES;

  get hasRevision(): boolean {
    return this.revisionStart !== this.revisionEnd;
  }

  get revision(): string {
    return this.bytes.toString('latin1', this.revisionStart, this.revisionEnd);
  }

  get body(): Buffer {
    return this.bytes.subarray(this.bodyStart, this.bodyEnd);
  }

  read(bytes: Buffer, start = 0, end = bytes.length): this {
    this.bytes = bytes;
    this.hasFields = false;
    this.bodyStart = this.bodyEnd = this.envelopeStart = this.envelopeEnd = this.revisionStart = this.revisionEnd = 0;
    let typeStart = 0;
    let typeEnd = 0;
    for (const input = new WireReader(bytes, start, end); input.more;) {
      const fieldTag = input.varint();
      if ((fieldTag & 7) !== LENGTH) {
        input.skip(fieldTag);
        continue;
      }
      const to = input.endOfField();
      const from = input.at;
      input.at = to;
      if (fieldTag === tag(EVENT.type, LENGTH)) {
        typeStart = from;
        typeEnd = to;
      } else if (fieldTag === tag(EVENT.payload, LENGTH) || fieldTag === tag(EVENT.fields, LENGTH)) {
        this.hasFields = fieldTag === tag(EVENT.fields, LENGTH);
        this.bodyStart = from;
        this.bodyEnd = to;
      } else if (fieldTag === tag(EVENT.envelope, LENGTH)) {
        this.envelopeStart = from;
        this.envelopeEnd = to;
      } else if (fieldTag === tag(EVENT.revision, LENGTH)) {
        this.revisionStart = from;
        this.revisionEnd = to;
      }
    }
    this.readType(typeStart, typeEnd);
    return this;
  }

  private readType(start: number, end: number): void {
    const { bytes, typeBytes } = this;
    let same = typeBytes.length === end - start;
    for (let index = 0; same && index < typeBytes.length; index++) same = typeBytes[index] === bytes[start + index];
    if (same) return;
    this.typeBytes = Buffer.from(bytes.subarray(start, end));
    this.type = this.typeBytes.toString();
  }
}

/** The types that the events in a buffer name. One that is malformed names none, and is refused when it is routed. */
export function typeNamesIn({
  bytes,
  bounds,
}: {
  readonly bytes: Buffer;
  readonly bounds: readonly number[];
}): Set<string> {
  const names = new Set<string>();
  const raw = new RawEvent();
  for (let at = 0; at < bounds.length; at += 2) {
    try {
      names.add(raw.read(bytes, bounds[at], bounds[at + 1]).type);
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
    }
  }
  return names;
}
