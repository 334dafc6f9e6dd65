import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { describe, expect, it } from 'vitest';
import { LinkRequestSchema } from '../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { decodeEvents, encodeEvents } from '../../src/federation/link/events-codec.js';
import { Body } from '../../src/queue/body.js';
import { Entry } from '../../src/queue/entry.js';
import { Batch } from '../../src/queue/delivery/pull.js';
import { eventType } from '../support/event-types.js';
import { ORDER, REFUND } from '../support/messaging.js';
import { speakAsPeer } from './stand-in.js';

describe('the receiving end of a link', () => {
  it('takes each receipt number of a stream once, gaps and all, and starts afresh for a restored sender', async () => {
    const { a, event, connect } = await speakAsPeer();
    await (await connect()).send({ 3: event(1), 900: event(2) });
    await a.server.restart();
    await (await connect()).send({ 900: event(2), 5000: event(3) });
    await (await connect('restored')).send({ 1: event(4) });
    expect(await a.ids('billing', 0)).toEqual([1, 2, 3, 4]);
  });

  it('refuses for good what the link does not allow or no consumer could read, and takes the rest', async () => {
    const { a, event, connect } = await speakAsPeer();
    const withEnvelope = (...bytes: number[]) => Buffer.concat([event(1), Buffer.of(34, bytes.length, ...bytes)]);
    const bad = [
      [event(1, { type: REFUND }), 'does not let'],
      [event(1, { type: 'Broker::Trace::Publish' }), 'Broker::Trace::Publish'],
      [event(1, { body: { case: 'payload', value: Uint8Array.of(18, 1, 255) } }), 'UTF-8'],
      [event(1, { body: { case: 'fields', value: {} } }), 'not JSON'],
      [event(1, { envelope: { route: [{ territory: 'Europe' }] } }), 'already been'],
      [withEnvelope(26, 1, 255), 'UTF-8'],
      [withEnvelope(74, 2, 24, 1), 'unknown field'],
      [withEnvelope(8, 1), 'unknown field'],
      [withEnvelope(0, 1), 'unknown field'],
      [Buffer.of(10, 200), 'well-formed'],
    ] as const;

    const taken = await (
      await connect()
    ).send({ ...Object.fromEntries(bad.map(([bytes], index) => [index + 1, bytes])), 99: event(7) });

    expect(taken).toMatchObject({
      count: bad.length + 1,
      refusals: bad.map(([, words]) => ({ detail: expect.stringContaining(words) })),
    });
    expect(await a.ids('billing', 0)).toEqual([7]);
  });

  it('takes nothing more of a round that it has stopped', async () => {
    const { a, event, connect } = await speakAsPeer();
    const { send } = await connect();
    expect(await send({ 1: event(1), 2: event(2, { revision: 'other' }) })).toMatchObject({
      count: 1,
      unknownRevision: 'other',
    });
    expect(await send({ 3: event(3) })).toMatchObject({ count: 0 });
    await send({ 2: event(2), 3: event(3) }, 2);
    expect(await a.ids('billing', 0)).toEqual([1, 2, 3]);
  });

  it('lets a gateway peer change neither the territory nor a type that is not shared', async () => {
    const { a, connect } = await speakAsPeer();
    const definition = {
      key: `type/${REFUND}`,
      version: { stamp: 2n ** 60n },
      value: { case: 'type' as const, value: eventType(REFUND, 'int id', 'int more') },
    };
    const { ask } = await connect();
    await ask({
      case: 'news',
      value: { notices: [{ key: `share/${REFUND}`, value: { case: 'share', value: { definition } } }] },
    });
    await expect(ask({ case: 'news', value: { facts: [definition] } })).rejects.toMatchObject({
      reason: 'PERMISSION_DENIED',
    });
    expect(await a.fields(REFUND)).toEqual(['id=1']);
  });
});

it('a hand-coded batch of events is what its generated twin reads', () => {
  const batch = new Batch();
  const events = [Buffer.alloc(0), Buffer.from('short'), Buffer.alloc(20_000, 7)];
  events.forEach((bytes, index) => {
    const entry = new Entry(
      Body.of(bytes, { guaranteed: true, expiresAt: 0, key: 0, publisher: 1 }),
      true,
      2 ** 41 + index,
      undefined,
    );
    batch.entries.push(Object.assign(entry, { position: 200 ** (index + 1) }));
    batch.buffers.push(Buffer.concat([Buffer.of(1, 2), bytes]));
    batch.starts.push(2);
  });
  const revision = eventType(ORDER, 'int id');

  const bytes = encodeEvents({ round: 3, settled: 200, revision }, batch);

  const twin = fromBinary(LinkRequestSchema, bytes);
  expect(twin.request.value).toMatchObject({
    round: 3,
    settled: 200n,
    receipts: [200n, 40_000n, 8_000_000n],
    revision,
  });
  const { bounds, ...rest } = decodeEvents(Buffer.from(toBinary(LinkRequestSchema, twin)))!;
  expect(rest).toMatchObject({ round: 3, settled: 200, enqueueTimes: [2 ** 41, 2 ** 41 + 1, 2 ** 41 + 2], revision });
  expect(events.map((_, index) => rest.bytes.subarray(bounds[2 * index], bounds[2 * index + 1]))).toEqual(events);
});
