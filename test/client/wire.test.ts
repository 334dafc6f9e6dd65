import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EventSchema, QueuedEventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import {
  ConsumeRequestSchema,
  ConsumeResponseSchema,
  PublishStreamRequestSchema,
  PublishStreamResponseSchema,
} from '../../gen/ts/waybill/v1/event_service_pb.js';
import { readEvents } from '../../src/client/event-reader.js';
import { EventEncoder } from '../../src/client/outgoing-event.js';
import { PublishBatch, readResult } from '../../src/client/publish-batch.js';
import { Revision } from '../../src/client/schemas.js';
import { encodeAcknowledgements } from '../../src/client/settler.js';
import { WireWriter } from '../../src/base/wire.js';

const serial = fc.oneof(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: Number.MAX_SAFE_INTEGER }));
const name = fc.oneof(fc.constantFrom('A::B', 'A::C'), fc.string({ unit: 'grapheme' }));
const payload = fc.uint8Array({ maxLength: 300, size: 'max' });
const envelope = fc.option(fc.record({ tag: fc.integer(), orderingKey: name }), { nil: undefined });
const anyEvent = fc.record({ type: name, body: fc.record({ case: fc.constant('payload'), value: payload }), envelope });
const bytesOf = (schema, init) => Buffer.from(toBinary(schema, create(schema, init)));
const eventsIn = (bytes) =>
  readEvents({ bytes, buffer: bytes.buffer, byteOffset: bytes.byteOffset } as never, {
    revision: (type, id) => new Revision(type, id),
  });

test('a batch of events is what the generated code reads as a PublishStreamRequest', () => {
  fc.assert(
    fc.property(fc.array(anyEvent), serial, fc.boolean(), (events, first, atomic) => {
      const encoder = new EventEncoder({ current: () => undefined });
      const batch = new PublishBatch(first, atomic, 1);
      for (const event of events) {
        encoder.prepare(event.type, event.body.value, event.envelope);
        batch.add(encoder);
      }
      const expected = { events, firstSequence: BigInt(first), allowPartial: !atomic };
      const read = fromBinary(PublishStreamRequestSchema, batch.request);
      expect(bytesOf(PublishStreamRequestSchema, read)).toEqual(bytesOf(PublishStreamRequestSchema, expected));
    }),
  );
});

test('a PublishStreamResponse is read as the generated code wrote it', () => {
  const refusal = fc.record({ index: fc.nat(), reason: name, retryable: fc.boolean() });
  const anyResult = fc.record({ outcomes: fc.array(fc.nat(5)), refusals: fc.array(refusal), firstEventId: name });
  fc.assert(
    fc.property(anyResult, (result) => {
      expect(readResult(bytesOf(PublishStreamResponseSchema, { result }))).toMatchObject(result);
    }),
  );
});

test('the events of a ConsumeResponse are read as the generated code wrote them', () => {
  const event = fc.tuple(anyEvent, name).map(([rest, revision]) => ({ ...rest, revision }));
  const queued = fc.record({ receipt: serial.map(BigInt), event, redeliveryCount: fc.nat() });
  fc.assert(
    fc.property(fc.array(queued), (events) => {
      const bytes = bytesOf(ConsumeResponseSchema, { events, confirmedRequests: 7n, session: 'token' });
      const read = eventsIn(bytes);
      expect(read.events.map((e) => [e.receipt, e.type, [...e.payload], e.redeliveryCount])).toEqual(
        events.map((e) => [e.receipt, e.event.type, [...e.event.body.value], e.redeliveryCount]),
      );
      expect(new Set([...read.unknown].map(({ id }) => id))).toEqual(new Set(events.map((e) => e.event.revision)));
    }),
  );
});

test('events that lead with their type and revision, as the server writes them, keep their own among like ones', () => {
  const alike = fc.record({
    type: fc.constantFrom('A::B', 'A::C', 'A::Bb'),
    revision: fc.constantFrom('r1', 'r2', 'r11'),
    payload,
  });
  fc.assert(
    fc.property(fc.array(alike, { size: 'medium' }), (events) => {
      const out = new WireWriter();
      for (const [index, { type, revision, payload: value }] of events.entries()) {
        const head = bytesOf(EventSchema, { type, revision });
        const event = Buffer.concat([head, bytesOf(EventSchema, { body: { case: 'payload', value } })]);
        const queued = new WireWriter().number(QueuedEventSchema.field.receipt.number, index + 1);
        queued.field(QueuedEventSchema.field.event.number, event);
        out.field(ConsumeResponseSchema.field.events.number, queued.finish());
      }
      expect(eventsIn(out.finish()).events.map((e) => [e.type, e.revision.id, [...e.payload]])).toEqual(
        events.map((e) => [e.type, e.revision, [...e.payload]]),
      );
    }),
  );
});

test('acknowledgements are encoded as the generated code would', () => {
  fc.assert(
    fc.property(fc.array(serial, { minLength: 1 }), (receipts) => {
      const acknowledge = receipts.map(BigInt);
      expect(encodeAcknowledgements(receipts)).toEqual(bytesOf(ConsumeRequestSchema, { acknowledge }));
    }),
  );
});
