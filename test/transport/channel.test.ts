import { type AddressInfo, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { dial } from '../../src/transport/channel.js';
import { callMetadata } from '../../src/transport/credentials.js';
import { parseTarget } from '../../src/transport/target.js';
import { startServer } from '../support/server.js';
import { collect, openShop, ORDER } from '../support/shop.js';

function dialled(...args: Parameters<typeof dial>) {
  const channel = dial(...args);
  onTestFinished(() => channel.close());
  return channel;
}

/** An address that accepts connections, and then hangs up, says nothing, or answers as a web server does. */
async function deadEnd(manner: 'hangs up' | 'silent' | 'HTTP/1.1') {
  const server = createServer((socket) => {
    socket.on('error', () => {}).resume();
    if (manner === 'hangs up') socket.destroy();
    if (manner === 'HTTP/1.1') socket.write('HTTP/1.1 400 Bad Request\r\n\r\n');
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

test('a target has an optional Broker, optional ports and any number of addresses', () => {
  expect(parseTarget('Broker #1@a, b:1,[::1],[::1]:2')).toEqual({
    broker: 'Broker #1',
    addresses: ['a:6849', 'b:1', '[::1]:6849', '[::1]:2'],
  });
  for (const text of ['', 'x@', 'a:0', 'a:65536', 'a,', 'http://a']) expect(() => parseTarget(text)).toThrow('HOST');
});

test.each([
  ['password', { user: 'u', password: 'p' }],
  ['token', { token: 'a.b.c' }],
  ['token', { tokenFile: 'token' }],
])('a %s is sent only over TLS or loopback', (secret, login) => {
  expect(() => callMetadata(login, '127.0.0.1:1', undefined)).not.toThrow();
  expect(() => callMetadata({ ...login, tls: true }, 'broker.example:1', undefined)).not.toThrow();
  expect(() => callMetadata(login, '127.0.0.1.example:1', undefined)).toThrow(new RegExp(`${secret} .* without TLS`));
});

test("a request gets the target's Broker unless it names one, and a refusal keeps its reason", async () => {
  const clients = dialled(`other@${(await startServer()).address}`).service(ClientService);
  await expect(clients.listClients({})).rejects.toMatchObject({ name: 'WaybillError', reason: 'BROKER_NOT_FOUND' });
  expect((await clients.listClients({ broker: 'default' })).clients).toEqual([]);
});

test.each(['hangs up', 'silent'] as const)('an address that %s is unreachable, and is passed over', async (manner) => {
  const [dead, { address }] = [await deadEnd(manner), await startServer()];
  await expect(dialled(dead, { connectTimeoutMs: 50 }).service(ServerService).getServer({})).rejects.toMatchObject({
    reason: 'UNREACHABLE',
    message: expect.stringContaining(`Cannot reach a server at ${dead}`),
  });
  const channel = dialled(`${dead},${address}`, { connectTimeoutMs: 2000 });
  await Promise.all([1, 2, 3].map(() => channel.service(ServerService).getServer({})));
  expect(channel.address).toBe(address);
});

test('a stream that a standby turns away is replayed to the active server', async () => {
  const [standby, { server, stats }] = [await startServer(), await openShop()];
  standby.server.setUnavailable(new WaybillError('STANDBY', 'A standby.', { active_address: server.address }));
  const events = [{ type: ORDER }];
  const responses = dialled(standby.address)
    .service(EventService)
    .publishStream([{ group: 'shop', events }, { events }]);
  expect(await collect(responses)).toHaveLength(2);
  expect((await stats()).length).toBe(2n);
});

test('a server that cannot reach a peer is not itself taken for unreachable', async () => {
  const [first, second] = [await startServer(), await startServer()];
  first.server.setUnavailable(new WaybillError('UNREACHABLE', 'The peer is away.'));
  const channel = dialled(`${first.address},${second.address}`);
  await expect(channel.service(ClientService).listClients({})).rejects.toThrow('The peer is away.');
  expect(channel.address).toBe(first.address);
});

test('a call ends at its deadline, on its signal and when its channel closes', async () => {
  const channel = dialled((await openShop()).server.address);
  const wait = (options = {}) =>
    channel.service(EventService).receive({ group: 'shop', wait: { seconds: 60n } }, options);
  await expect(wait({ timeoutMs: 20 })).rejects.toMatchObject({ reason: 'TIMED_OUT' });
  await expect(wait({ signal: AbortSignal.abort() })).rejects.toMatchObject({ reason: 'CANCELLED' });
  const waiting = wait();
  channel.close();
  await expect(waiting).rejects.toMatchObject({ reason: 'CANCELLED' });
  await expect(wait()).rejects.toThrow('closed');
});

test('a malformed request is refused before it is sent', async () => {
  const clients = (await startServer()).service(ClientService);
  await expect(clients.listClients({ pageSize: 0.5 })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
});

test("an HTTP port, such as the console's, is told from a server that is not running", async () => {
  const clients = dialled(await deadEnd('HTTP/1.1')).service(ClientService);
  await expect(clients.listClients({})).rejects.toMatchObject({
    reason: 'UNREACHABLE',
    message: expect.stringContaining('it does not speak gRPC there'),
  });
});
