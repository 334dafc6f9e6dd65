import { create, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { HopSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LENGTH, tag, WireReader, WireWriter } from '../../base/wire.js';
import type { DefinedType } from '../../broker/catalog/catalog.js';
import type { Arrival } from '../../broker/publish/arrival.js';
import { EventFacts, PRIORITY_TAG } from '../../broker/publish/event-facts.js';
import { ENVELOPE, EVENT, type RawEvent } from '../../broker/publish/raw-event.js';
import type { PayloadView } from '../../schema/payload-view.js';
import { checkField } from './envelope-layout.js';

const SLASH = 0x2f;

/**
 * Writes the events of one peer as they are stored here: with the peer added to their route, and the peer's own clients
 * named by their full addresses. This runs for every event, so it checks what it copies and decodes almost nothing.
 */
export class HopRewriter {
  private readonly prefix: Buffer;
  private readonly envelope = new WireWriter();
  private out = new WireWriter(0);
  private readonly facts = new EventFacts();
  /** These rarely change from one event to the next. The publisher is as the peer names it. */
  private publisher = Buffer.alloc(0);
  private hop = { timeMs: -1, bytes: new Uint8Array() as Uint8Array };
  private head = { type: '', revision: '', bytes: Buffer.alloc(0) as Buffer };

  /** @param home For a gateway, this Broker's territory, which no event may have passed through already. */
  constructor(
    private readonly peer: { readonly territory: string; readonly name: string },
    private readonly home: string | undefined,
  ) {
    this.prefix = Buffer.from(`/${peer.territory}/${peer.name}/`);
  }

  /** Starts a batch of about this size. */
  begin(events: number, bytes: number): void {
    this.out = new WireWriter(bytes + events * (2 * this.prefix.length + 16));
  }

  /** @throws INVALID_EVENT, INVALID_ARGUMENT or GATEWAY_LOOP. */
  rewrite(raw: RawEvent, type: DefinedType, revision: string, payload: PayloadView, enqueuedMs: number): Arrival {
    const { out, envelope } = this;
    this.copyEnvelope(raw);
    if (enqueuedMs !== this.hop.timeMs) this.useHop(enqueuedMs);
    envelope.field(ENVELOPE.route, this.hop.bytes);
    if (raw.type !== this.head.type || revision !== this.head.revision) {
      const bytes = new WireWriter(64).string(EVENT.type, raw.type).string(EVENT.revision, revision).finish();
      this.head = { type: raw.type, revision, bytes };
    }
    const from = out.at;
    out.raw(this.head.bytes).field(EVENT.payload, raw.bytes, raw.bodyStart, raw.bodyEnd);
    out.field(EVENT.envelope, envelope.bytes, 0, envelope.at);

    this.facts.receivedMs ||= enqueuedMs;
    return this.facts.arrival(type, payload, out.bytes, from, out.at);
  }

  private copyEnvelope({ bytes, envelopeStart, envelopeEnd }: RawEvent): void {
    const { envelope, prefix } = this;
    envelope.at = this.facts.receivedMs = 0;
    this.facts.clear();
    let hasPublisher = false;
    let copied = envelopeStart;
    for (const input = new WireReader(bytes, envelopeStart, envelopeEnd); input.more;) {
      const start = input.at;
      const fieldTag = input.varint();
      if (fieldTag === PRIORITY_TAG) {
        this.facts.setPriority(input.varint());
        continue;
      }
      const value = checkField(input, fieldTag);
      if (!value) continue;
      const field = fieldTag >>> 3;
      if (field !== ENVELOPE.publisher && field !== ENVELOPE.replyTo && field !== ENVELOPE.errorsTo) {
        this.note(field, value);
        continue;
      }
      if (field === ENVELOPE.publisher) this.usePublisher(bytes, value.at, value.end);
      hasPublisher ||= field === ENVELOPE.publisher;
      if (!value.more || bytes[value.at] === SLASH) continue;
      envelope
        .raw(bytes, copied, start)
        .header(field, prefix.length + value.end - value.at)
        .raw(prefix);
      copied = value.at;
    }
    envelope.raw(bytes, copied, envelopeEnd);
    if (!hasPublisher) this.usePublisher(bytes, 0, 0);
  }

  private note(field: number, value: WireReader): void {
    this.facts.note(field, value.bytes, value.at, value.end);
    if (field !== ENVELOPE.route || this.home === undefined) return;
    if (!value.more || value.varint() !== tag(1, LENGTH) || value.string() !== this.home) return;
    throw new WaybillError('GATEWAY_LOOP', `The event has already been in ${quote(this.home)}.`);
  }

  private usePublisher(bytes: Buffer, start: number, end: number): void {
    const given = this.publisher;
    let same = given.length === end - start;
    for (let index = 0; same && index < given.length; index++) same = given[index] === bytes[start + index];
    if (same) return;
    const next = Buffer.from(bytes.subarray(start, end));
    const address = next.length === 0 || next[0] === SLASH ? next : Buffer.concat([this.prefix, next]);
    this.publisher = next;
    this.facts.setPublisher(address);
  }

  private useHop(timeMs: number): void {
    const hop = create(HopSchema, {
      territory: this.peer.territory,
      broker: this.peer.name,
      time: timestampFromMs(timeMs),
    });
    this.hop = { timeMs, bytes: toBinary(HopSchema, hop) };
  }
}
