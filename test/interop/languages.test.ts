import { beforeAll, describe, expect, test } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { spawnServer } from '../support/process.js';
import { grpcurl, installGrpcurl } from './grpcurl.js';
import { LANGUAGES, linesOf, start } from './languages.js';
import { abridged, asMessage, SAMPLES } from './samples.js';

const EVERYTHING = 'Interop::Everything';

// One file, so that the toolchains build once and never side by side. The first run also downloads.
beforeAll(() => {
  for (const language of LANGUAGES) language.build();
  installGrpcurl();
}, 900_000);

/** A server with the examples' and the suite's types, and the client `warehouse` subscribed to all orders. */
async function startBroker() {
  const server = await spawnServer();
  for (const command of [
    'config apply examples/orders.adl',
    'config apply test/interop/everything.adl',
    'client create warehouse --group warehouses',
    'client subscribe warehouse Store::Order',
  ]) {
    expect(await server.cli(command)).toMatchObject({ status: 0 });
  }
  const queueLength = async () =>
    (await server.service(ClientService).listClients({ clientIds: ['warehouse'] })).clients[0].queueLength;
  return { server, queueLength, env: { WAYBILL_SERVER: server.address } };
}

test('the classes are generated from what `waybill type proto` writes', async () => {
  const { server } = await startBroker();
  await expect((await server.cli('type proto Store::Order')).stdout).toMatchFileSnapshot(
    '../../examples/proto/order.proto',
  );
  await expect((await server.cli(`type proto ${EVERYTHING}`)).stdout).toMatchFileSnapshot('proto/everything.proto');
});

test('each language and grpcurl administers a client, and receives unchanged what all of them publish', async () => {
  const { server, env } = await startBroker();
  const call = (method, request) => grpcurl(server.address, method, request);

  for (const { name, interop } of LANGUAGES) {
    expect(await linesOf([...interop(), 'admin', name], env), name).toEqual([EVERYTHING, 'CLIENT_EXISTS']);
  }
  const client = { id: 'grpcurl', group: 'interop', subscriptions: [{ type: EVERYTHING }] };
  expect(await call('ClientService/CreateClient', { client }).response()).toMatchObject({ client });
  expect((await call('ClientService/CreateClient', { client }).ended).stderr).toContain('CLIENT_EXISTS');

  const messages = SAMPLES.map(asMessage);
  const input = messages.map((message) => JSON.stringify(message)).join('\n');
  for (const { name, interop } of LANGUAGES) await linesOf([...interop(), 'publish', name], env, input);
  const events = SAMPLES.map((fields) => ({ type: EVERYTHING, fields }));
  await call('EventService/Publish', { clientId: 'grpcurl', events }).response();

  const publishers = [...LANGUAGES.map(({ name }) => name), 'grpcurl'];
  for (const { name, interop } of LANGUAGES) {
    const received = (await linesOf([...interop(), 'receive', name], env)).map((line) => JSON.parse(line));
    expect(abridged(received), name).toEqual(abridged(publishers.flatMap(() => messages)));
  }
  const request = { clientId: 'grpcurl', format: 'EVENT_FORMAT_FIELDS', maxEvents: 100, acknowledge: true };
  for (const publisher of publishers) {
    const received = [];
    while (received.length < SAMPLES.length) {
      const { events } = await call('EventService/Receive', {
        ...request,
        maxEvents: SAMPLES.length - received.length,
      }).response();
      received.push(...events.map(({ event }) => [event.envelope.publisher, event.fields]));
    }
    expect(abridged(received)).toEqual(abridged(SAMPLES.map((fields) => [publisher, fields])));
  }
});

describe.each(LANGUAGES)('the $name examples', ({ name, example }) => {
  const orders = (count) =>
    Array.from({ length: count }, (_, index) => `order ${index + 1} from ${name} & Co\n`).join('');

  test('get each order across once and in order, through a full queue and a crash', async () => {
    const { server, env, queueLength } = await startBroker();
    const clientGroup = { name: 'warehouses', queueLimit: { maxLength: 1500n } };
    await server.service(ClientGroupService).updateClientGroup({ clientGroup, updateMask: { paths: ['queue_limit'] } });

    // With nobody consuming, the publisher cannot finish before the crash.
    const publisher = start(example('publisher', '2550'), env);
    await expect.poll(queueLength).toBeGreaterThan(0n);
    await server.restart();
    const consumer = start(example('consumer'), env);

    expect(await publisher.ended).toMatchObject({ status: 0, stdout: 'published 2550\n' });
    await expect.poll(queueLength).toBe(0n);
    await expect.poll(() => consumer.output.stdout).toBe(orders(2550));
  });

  test('go on consuming after the server is killed', async () => {
    const { server, env, queueLength } = await startBroker();
    const consumer = start(example('consumer'), env);
    await linesOf(example('publisher', '1'), env);
    await expect.poll(queueLength).toBe(0n);
    await server.restart();
    await server.cli('publish Store::Order --group checkouts', { stdin: '{"id": 7, "customer": "Ada"}' });
    await expect.poll(() => consumer.output.stdout).toContain('order 7 from Ada\n');
  });

  test('print the reason of an error that waiting cannot cure, and stop', async () => {
    const { env } = await startBroker();
    const { status, stderr } = await start(example('consumer', 'nobody'), env).ended;
    expect(stderr).toMatch(/CLIENT_NOT_FOUND: .*"nobody"/);
    expect(status).toBe(1);
  });
});
