import { once } from 'node:events';
import { connect } from 'node:http2';
import { createConnection } from 'node:net';
import { Client, credentials, status } from '@grpc/grpc-js';
import { service as healthService } from 'grpc-health-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { parseAddress } from '../../src/base/address.js';
import { WaybillError } from '../../src/base/errors.js';
import { KiB, LIMITS, MiB } from '../../src/base/limits.js';
import { statusOf } from '../../src/rpc/grpc/status.js';
import { PERMISSIONS } from '../../src/rpc/permissions.js';
import { implement } from '../../src/rpc/service.js';
import { SERVICES } from '../../src/rpc/services.js';
import { dial } from '../../src/transport/channel.js';
import { startServer } from '../support/server.js';

/** A server whose EventService has the test's own handlers. */
async function serving(handlers, options = {}) {
  const server = await startServer({ services: [implement(EventService, handlers, options)] });
  return Object.assign(server, { events: server.service(EventService) });
}

/** Sends bytes as they are, and resolves with the error that the call ends with. */
function sendRaw(server, method, ...messages: Buffer[]) {
  return new Promise<WaybillError | undefined>((onEnd) => {
    const stream = server.channel.open(method, { onMessage() {}, onEnd });
    for (const message of messages) stream.write(message);
    stream.end();
  });
}

/** A call without a gRPC client, which would keep deadlines and say goodbye by itself. */
function bareConsume(address: string, headers = {}) {
  const socket = createConnection(parseAddress(address));
  onTestFinished(() => void socket.destroy());
  const session = connect(`http://${address}`, { createConnection: () => socket }).on('error', () => {});
  const path = '/waybill.v1.EventService/Consume';
  const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc', ...headers });
  return { socket, stream: stream.on('error', () => {}) };
}

/** Resolves once `count` has stood still through many round trips on the same connection. */
async function settled(server, count: () => number) {
  for (let last = -1, still = 0; still < 25; last = count()) {
    await server.events.acknowledge({});
    still = count() === last ? still + 1 : 0;
  }
}

describe('errors', () => {
  test('an error reaches the caller with its reason, message and metadata', async () => {
    const { events } = await serving({
      publish() {
        throw new WaybillError('INVALID_EVENT', 'Größe: 100% wrong.', { field: 'größe' });
      },
    });
    await expect(events.publish({})).rejects.toMatchObject({
      reason: 'INVALID_EVENT',
      message: 'Größe: 100% wrong.',
      metadata: { field: 'größe' },
    });
  });

  test.each(['x', '漢', '😀', '%', '\ud800'])(
    'an error full of %j fits the 8 KiB that clients allow trailers',
    (character) => {
      const long = character.repeat(50_000);
      const { details, metadata } = statusOf(new WaybillError('INVALID_CONFIG', long, { text: long, line: '7' }));
      const [packed] = metadata.get('grpc-status-details-bin');
      expect(encodeURI(details).length + packed.toString('base64').length).toBeLessThan(7.5 * KiB);
      expect(packed.includes('line\x12\x017')).toBe(true);
    },
  );

  test('a defect is logged once with its stack, and the caller learns nothing of it', async () => {
    const { events, logged } = await serving({ publish: () => JSON.parse('secret') });
    for (let i = 0; i < 3; i++) {
      await expect(events.publish({})).rejects.toMatchObject({
        reason: 'INTERNAL',
        message: expect.not.stringContaining('secret'),
      });
    }
    expect(logged.filter(({ code }) => code === 'DEFECT')).toMatchObject([
      { msg: expect.stringMatching(/secret.*grpc\.test/) },
    ]);
  });

  test('a request that is malformed, missing, doubled or too large is refused, and the server goes on', async () => {
    const server = await serving({ publish: () => ({}) });
    const { publish } = EventService.method;
    expect(await sendRaw(server, publish, Buffer.of(0x0a, 0x7f))).toMatchObject({
      reason: 'INVALID_ARGUMENT',
      message: expect.stringContaining('waybill.v1.PublishRequest'),
    });
    expect(await sendRaw(server, publish)).toMatchObject({ reason: 'INVALID_ARGUMENT' });
    expect(await sendRaw(server, publish, Buffer.of(), Buffer.of())).toMatchObject({ reason: 'INVALID_ARGUMENT' });
    expect(await sendRaw(server, publish, Buffer.alloc(LIMITS.requestBytes + 1))).toMatchObject({
      reason: 'LIMIT_EXCEEDED',
    });
    expect(await sendRaw(server, publish, Buffer.of())).toBeUndefined();
  });

  test('an RPC without a permission entry is refused', async () => {
    const entries = PERMISSIONS.EventService as Record<string, string>;
    const { Publish } = entries;
    onTestFinished(() => void Object.assign(entries, { Publish }));
    delete entries.Publish;
    const { events } = await serving({ publish: () => ({}) });
    await expect(events.publish({})).rejects.toMatchObject({ reason: 'PERMISSION_DENIED' });
  });

  test('every RPC of the API has a permission entry', () => {
    const methods = SERVICES.flatMap(({ service }) => service.methods);
    expect(methods.filter(({ parent, name }) => !PERMISSIONS[parent.name]?.[name]).map(String)).toEqual([]);
  });
});

describe('calls', () => {
  test('a raw method gets and gives bytes', async () => {
    const { events } = await serving({ receive: (bytes) => new Uint8Array(bytes) }, { raw: ['receive'] });
    expect(await events.receive({ session: 'same number' })).toMatchObject({ session: 'same number' });
  });

  test('a call is aborted when it is cancelled, but not when it has been answered', async () => {
    const signals: AbortSignal[] = [];
    const { events } = await serving({
      async receive({ maxEvents }, { signal }) {
        signals.push(signal);
        if (maxEvents === 0) await once(signal, 'abort');
        return {};
      },
    });
    await events.receive({ maxEvents: 1 });
    const cancel = new AbortController();
    const waiting = events.receive({}, { signal: cancel.signal });
    await expect.poll(() => signals.length).toBe(2);
    cancel.abort();
    await expect(waiting).rejects.toThrow();
    await expect.poll(() => signals.map(({ reason }) => reason?.reason)).toEqual([undefined, 'CANCELLED']);
  });

  test('a deadline ends a call even if its caller does not', async () => {
    let signal: AbortSignal | undefined;
    const { address } = await serving({
      async *consume(requests, call) {
        ({ signal } = call);
        yield* requests;
      },
    });
    const { stream } = bareConsume(address, { 'grpc-timeout': '50m' });
    expect((await once(stream, 'response'))[0]['grpc-status']).toBe(String(status.DEADLINE_EXCEEDED));
    await expect.poll(() => signal?.aborted).toBe(true);
  });

  test('a stream gives its responses in order, and then its error', async () => {
    const { events } = await serving({
      async *consume(requests) {
        for await (const { credit } of requests) yield { confirmedRequests: BigInt(credit) };
        throw new WaybillError('SESSION_ENDED', 'Over.');
      },
    });
    const credits = Array.from({ length: 3000 }, (_, credit) => credit);
    const got: number[] = [];
    const reading = async () => {
      for await (const response of events.consume(credits.map((credit) => ({ credit }))))
        got.push(Number(response.confirmedRequests));
    };
    await expect(reading()).rejects.toMatchObject({ reason: 'SESSION_ENDED' });
    expect(got).toEqual(credits);
  });

  test('the requests of a lost connection end in an error, not as if they were complete', async () => {
    const ends: string[] = [];
    const server = await serving({
      async *consume(requests) {
        try {
          for await (const request of requests) yield request && {};
          ends.push('complete');
        } catch (error) {
          ends.push(error.reason);
        }
      },
    });
    const { socket, stream } = bareConsume(server.address);
    stream.write(Buffer.alloc(5));
    await once(stream, 'data');
    socket.destroy();
    await expect.poll(() => ends).toEqual(['CANCELLED']);
  });

  test('a caller that does not read holds the handler back, and frees it by leaving', async () => {
    let [made, closed] = [0, false];
    const server = await serving({
      acknowledge: () => ({}),
      async *consume() {
        try {
          for (; made < 1000; made++) yield { session: 'x'.repeat(128 * KiB) };
        } finally {
          closed = true;
        }
      },
    });
    const responses = server.events.consume([]);
    await responses.next();
    await settled(server, () => made);
    expect(made).toBeLessThan(200);
    await responses.return();
    await expect.poll(() => closed).toBe(true);
  });

  test('a handler that does not read holds the caller back', async () => {
    let sent = 0;
    const server = await serving({
      acknowledge: () => ({}),
      async *consume(requests, { signal }) {
        await requests.next();
        yield {};
        await once(signal, 'abort');
      },
    });
    function* requests() {
      for (; sent < 1000; sent++) yield { session: 'x'.repeat(128 * KiB) };
    }
    const responses = server.events.consume(requests());
    await responses.next();
    await settled(server, () => sent);
    expect(sent).toBeLessThan(200);
    await responses.return();
  });

  test('a stop lets a unary call finish and a stream confirm what it took, and refuses the rest', async () => {
    let publishing = false;
    const server = await serving({
      async publish(_, { signal }) {
        publishing = true;
        await once(signal, 'abort');
        return { result: { firstEventId: 'done' } };
      },
      async *consume(_, { signal }) {
        yield { confirmedRequests: 1n };
        await once(signal, 'abort');
        yield { confirmedRequests: 2n };
      },
    });
    const responses = server.events.consume([]);
    await responses.next();
    const published = server.events.publish({});
    await expect.poll(() => publishing).toBe(true);
    server.server.requestStop('of a test');
    expect((await published).result?.firstEventId).toBe('done');
    expect((await responses.next()).value).toMatchObject({ confirmedRequests: 2n });
    await expect(responses.next()).rejects.toMatchObject({ reason: 'SERVER_STOPPING' });
  });
});

describe('connections', () => {
  test('callers may send far more ahead than HTTP/2 allows by default', async () => {
    const { address } = await startServer();
    const session = connect(`http://${address}`);
    onTestFinished(() => session.destroy());
    await expect.poll(() => session.remoteSettings?.initialWindowSize).toBe(MiB);
    await expect.poll(() => session.state.remoteWindowSize).toBe(8 * MiB);
  });

  test('a connection past the limit is told so, and gets in once another has left', async () => {
    const server = await startServer({ limits: { connections: 1 } });
    const ask = () => {
      const channel = dial(server.address);
      return channel
        .service(ServerService)
        .getServerStats({})
        .finally(() => channel.close());
    };
    await server.service(ServerService).getServer({});
    await expect.poll(() => ask().catch(({ message }) => message)).toMatch(/limit of 1 connections.*--max-connections/);
    expect(server.logged.filter(({ code }) => code === 'CONNECTION_REFUSED')).toHaveLength(1);
    server.channel.close();
    await expect.poll(() => ask().then(({ stats }) => stats!.refusedConnections > 0n)).toBe(true);
  });

  test('health follows the server, and a watcher does not hold up its stop', async () => {
    const server = await startServer();
    const client = new Client(server.address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
    onTestFinished(() => client.close());
    const { path, requestSerialize, responseDeserialize } = healthService.Watch;
    const watch = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, { service: '' });
    const seen: string[] = [];
    watch.on('data', (update) => seen.push(update.status)).on('error', ({ details }) => seen.push(details));
    await expect.poll(() => seen).toEqual(['SERVING']);

    server.server.setUnavailable(new WaybillError('STANDBY', 'A standby.', { active_address: server.address }));
    await expect(server.service(ServerService).getServer({})).rejects.toMatchObject({ reason: 'STANDBY' });
    await expect.poll(() => seen).toEqual(['SERVING', 'NOT_SERVING']);
    await server.stop();
    await expect.poll(() => seen).toContain('The server is stopping.');
  });
});
