import { beforeAll, describe, expect, test } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { spawnServer } from '../support/process.js';
import { startSecuredServer } from '../support/secured.js';
import { grpcurl, installGrpcurl } from './grpcurl.js';
import { LANGUAGES, linesOf } from './languages.js';
import { abridged, asMessage, SAMPLES } from './samples.js';

const EVERYTHING = 'Interop::Everything';

// One file, so that the toolchains build once and never side by side. The first run also downloads.
beforeAll(() => {
  for (const language of LANGUAGES) language.build();
  installGrpcurl();
}, 900_000);

/** Defines the examples' and the suite's types, and subscribes the client `warehouse` to all orders. */
async function define(cli) {
  for (const command of [
    'config apply examples/orders.adl',
    'config apply test/interop/everything.adl',
    'client create warehouse --group warehouses',
    'client subscribe warehouse Store::Order',
  ]) {
    expect(await cli(command)).toMatchObject({ status: 0 });
  }
}

/** The same on a server where only the user alice and the certificate CN=alice may use the examples' groups. */
async function startSecuredBroker() {
  const server = await startSecuredServer();
  await define((command) => server.cliAs('admin', command));
  for (const name of ['checkouts', 'warehouses']) {
    const clientGroup = { name, acl: { users: ['alice', 'CN=alice'] } };
    await server
      .as('admin')
      .service(ClientGroupService)
      .updateClientGroup({ clientGroup, updateMask: { paths: ['acl'] } });
  }
  return { byPassword: server.envOf('alice'), byCertificate: await server.envOfCertificate('CN=alice') };
}

async function startBroker() {
  const server = await spawnServer();
  await define(server.cli);
  return { server, env: { WAYBILL_SERVER: server.address } };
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

describe('grpcurl', () => {
  const order = { group: 'checkouts', events: [{ type: 'Store::Order', fields: { id: '1' } }] };

  test('reads both monitoring streams', async () => {
    const { server } = await startBroker();
    const [traces, activity] = ['WatchTraces', 'WatchActivity'].map(
      (method) => grpcurl(server.address, `MonitorService/${method}`, {}).output,
    );
    for (const stream of [traces, activity]) await expect.poll(() => stream.stdout).toContain('nextNumber');
    await grpcurl(server.address, 'EventService/Publish', order).response();
    await expect.poll(() => traces.stdout).toContain('TRACE_KIND_ENQUEUE');
    await server.cli('client create packer --group warehouses');
    await expect.poll(() => activity.stdout).toContain('CLIENT_ACTION_CREATED');
  });

  test('connects with a password and with mutual TLS, and not with a wrong password', async () => {
    const { byPassword, byCertificate } = await startSecuredBroker();
    const publish = (env, ...flags) =>
      grpcurl(env.WAYBILL_SERVER, 'EventService/Publish', order, ['-cacert', env.WAYBILL_CA, ...flags]);
    const header = (password) => ['-H', `authorization: Basic ${btoa(`alice:${password}`)}`];
    const queued = { result: { outcomes: ['OUTCOME_QUEUED'] } };
    expect(await publish(byPassword, ...header(byPassword.WAYBILL_PASSWORD)).response()).toMatchObject(queued);
    expect(
      await publish(byCertificate, '-cert', byCertificate.WAYBILL_CERT, '-key', byCertificate.WAYBILL_KEY).response(),
    ).toMatchObject(queued);
    expect((await publish(byPassword, ...header('wrong')).ended).stderr).toContain('Unauthenticated');
  });
});
