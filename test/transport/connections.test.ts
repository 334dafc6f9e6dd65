import { connect as connectHttp2 } from 'node:http2';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { Client, credentials } from '@grpc/grpc-js';
import { expect, onTestFinished, test, vi } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { dropEndlessTimeout } from '../../src/rpc/timeouts.js';
import { startHttp2Proxy } from '../support/http2-proxy.js';
import { spawnServer } from '../support/process.js';
import { furnishShop, openShop, ORDER, upTo } from '../support/shop.js';

const MONTH_MS = 30 * 86_400_000;

test('calls that a proxy goes on serving after its GOAWAY outlast the pings that follow', async () => {
  const { server, till, connect } = await openShop();
  const proxy = await startHttp2Proxy(() => connectHttp2(`http://${server.address}`));
  const client = await connect(proxy.address, { keepaliveMs: 20 }).openClient({
    group: 'shop',
    subscriptions: [{ type: ORDER }],
  });
  const states: string[] = [];
  client.on('state', (state) => states.push(state));
  const pingsSince = proxy.goAway();
  await expect.poll(() => pingsSince() >= 3 || states.length > 0).toBe(true);
  await till.publish(ORDER, { n: 1 });
  expect([states, (await client.receive()).length]).toEqual([[], 1]);
});

test('a connection stays when many calls on it are cancelled at once', async () => {
  const { waybill, till } = await openShop();
  const states: string[] = [];
  till.on('state', (state) => states.push(state));
  const sessions = waybill.service(SessionService);
  const stops = upTo(1400).map(() => new AbortController());
  const { session } = await sessions.openSession({ clientId: 'billing' });
  const holds = stops.map(({ signal }) => sessions.holdSession({ session }, { signal }));
  await Promise.all(holds.map((hold) => hold.next()));
  for (const stop of stops) stop.abort();
  await till.publish(ORDER, { n: 1 });
  expect(states).toEqual([]);
});

test('a call with a deadline of a month runs, from the SDK and from any other caller', async () => {
  const { server, waybill } = await openShop();
  const request = { clientId: 'billing', wait: durationFromMs(30) };
  expect(await waybill.service(EventService).receive(request, { timeoutMs: MONTH_MS })).toMatchObject({ events: [] });

  const other = new Client(server.address, credentials.createInsecure());
  onTestFinished(() => other.close());
  const asIs = (bytes: Buffer) => bytes;
  // The client "billing", and a wait of 33 ms.
  const bytes = Buffer.from([26, 7, ...Buffer.from('billing'), 58, 5, 16, 128, 128, 128, 16]);
  const error = await new Promise((resolve) =>
    other.makeUnaryRequest(
      '/waybill.v1.EventService/Receive',
      asIs,
      asIs,
      bytes,
      { deadline: Date.now() + MONTH_MS },
      resolve,
    ),
  );
  expect(error).toBeNull();
});

test.each([
  [{ 'connect-timeout-ms': String(MONTH_MS) }, false],
  [{ 'connect-timeout-ms': '5000' }, true],
  [{ 'grpc-timeout': '720H' }, false],
  [{ 'grpc-timeout': '99999999m' }, true],
])('the timeout %o is kept: %s', (headers, kept) => {
  const left = { ...headers };
  dropEndlessTimeout(left);
  expect(left).toEqual(kept ? headers : {});
});

test('a program that blocks its thread until the server drops it is told the cause and the cure', async () => {
  const server = await spawnServer({ args: ['--keepalive', '500ms', '--keepalive-timeout', '1s'] });
  const { connect, order } = await furnishShop(server);
  const waybill = connect(server.address, { keepaliveTimeoutMs: 2000 });
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await order(1);
  const [event] = await (await waybill.openClient({ id: 'billing' })).receive();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3100);
  await expect(event.ack()).rejects.toThrow(/thread was blocked or suspended for \d+ s.*worker thread/);
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('worker thread'), { code: 'WAYBILL_THREAD_BLOCKED' });
});
