import { expect, test } from 'vitest';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { openShop, ORDER, RECEIPT, upTo } from '../support/shop.js';

test('each request gets its own reply, in whatever order they come', async () => {
  const { waybill } = await openShop();
  const billing = await waybill.openClient({ id: 'billing' });
  await (await waybill.openClient({ id: 'asker', group: 'shop' })).close();
  const asker = await waybill.openClient({ id: 'asker' });
  const replies = Promise.all(upTo(3).map((n) => asker.request(ORDER, { n }, { trackId: `t${n}` })));
  const requests = [];
  for await (const request of billing.consume({ limit: 3 })) requests.unshift(request);
  for (const request of requests) await request.reply(RECEIPT, { n: Number(request.fields.n) * 10 });
  const answers = (await replies).map(({ fields, envelope }) => `${envelope.trackId}=${fields.n}`);
  expect(answers).toEqual(['t0=0', 't1=10', 't2=20']);
});

test('a request fails if nobody takes it, nobody answers, or its client closes, and leaves no client behind', async () => {
  const { till, clients } = await openShop();
  await expect(till.request(RECEIPT, {})).rejects.toMatchObject({ reason: 'SUBSCRIPTION_NOT_FOUND' });
  await expect(till.request(ORDER, {}, { timeoutMs: 10 })).rejects.toMatchObject({ reason: 'TIMED_OUT' });
  const cancelled = expect(till.request(ORDER, {})).rejects.toMatchObject({ reason: 'CANCELLED' });
  await till.close();
  await cancelled;
  await expect.poll(async () => (await clients.listClients({})).clients.map((c) => c.client?.id)).toEqual(['billing']);
});

test('a request is sent as it was at the call', async () => {
  const { waybill, till } = await openShop();
  const billing = await waybill.openClient({ id: 'billing' });
  const body = { n: 0 };
  const replies = upTo(2).map((n) => till.request(ORDER, Object.assign(body, { n })));
  for await (const request of billing.consume({ limit: 2 })) await request.reply(RECEIPT, request.fields);
  expect((await Promise.all(replies)).map((reply) => reply.fields.n)).toEqual([0, 1]);
});

test("requests and replies take none of a program's own sequence numbers", async () => {
  const { waybill } = await openShop();
  const till = await waybill.openClient({ group: 'shop', producerId: 'till' });
  const billing = await waybill.openClient({ id: 'billing', producerId: 'billing' });
  const publish = (sequence: number) =>
    Promise.all([till, billing].map((client) => client.publish(RECEIPT, {}, { sequence })));
  await publish(1);
  const reply = till.request(ORDER, { n: 1 });
  for await (const request of billing.consume({ limit: 1 })) await request.reply(RECEIPT, { n: 1 });
  await reply;
  expect(await publish(2)).toMatchObject([{ outcome: 'unclaimed' }, { outcome: 'unclaimed' }]);
});

test.each([{ signal: new AbortController() }, { timeoutMs: NaN }, { timeoutMs: '500' }])(
  'a request or a call with a faulty option is refused, and leaves nothing running (%#)',
  async (options: object) => {
    const { waybill, till } = await openShop();
    const invalid = { reason: 'INVALID_ARGUMENT', metadata: { field: Object.keys(options)[0] } };
    await expect(till.request(ORDER, {}, options)).rejects.toMatchObject(invalid);
    await expect(waybill.service(ClientService).listClients({}, options)).rejects.toMatchObject(invalid);
  },
);

test('a request waits until the client for its reply has reconnected', async () => {
  const { server, waybill, till, stats } = await openShop();
  await expect(till.request(RECEIPT, {})).rejects.toMatchObject({ reason: 'SUBSCRIPTION_NOT_FOUND' });
  const billing = await waybill.openClient({ id: 'billing' });
  const { sessions, admission } = server.broker;
  const { admit } = admission;
  const away = new WaybillError('SERVER_STOPPING', 'Not yet.');
  let refused = false;
  admission.admit = (_caller, _group, client) => {
    if (client && client.appName !== 'replies') return;
    refused = true;
    throw away;
  };
  [...sessions.all()].find(({ client }) => client.record.appName === 'replies')!.end(away);
  await expect.poll(() => refused).toBe(true);

  const reply = till.request(ORDER, { n: 1 });
  await till.publish(RECEIPT, {});
  await till.flush();
  expect((await stats()).length).toBe(0n);
  admission.admit = admit;
  for await (const request of billing.consume({ limit: 1 })) await request.reply(RECEIPT, { n: 2 });
  expect((await reply).fields.n).toBe(2);
});

test('the client for replies ends with an asker that an operator disconnects, and its requests fail', async () => {
  const { till, clients, stats } = await openShop();
  const failure = till.request(ORDER, {}).catch((error: unknown) => error);
  await expect.poll(async () => (await stats()).length).toBe(1n);
  await clients.disconnectClient({ clientId: till.id, sessions: { case: 'all', value: true } });
  await expect.poll(async () => (await clients.listClients({})).clients.map((c) => c.client?.id)).toEqual(['billing']);
  expect(await failure).toMatchObject({ reason: 'CANCELLED' });
});

test('a request of a client that is closing leaves no client behind', async () => {
  const { till, clients } = await openShop();
  const closing = till.close();
  await expect(till.request(ORDER, {})).rejects.toMatchObject({ reason: 'WRONG_STATE' });
  await closing;
  expect((await clients.listClients({})).clients.map((c) => c.client?.id)).toEqual(['billing']);
});

test('a request that waits for a reconnection is cancelled when its client closes', async () => {
  const { server, till } = await openShop();
  await expect(till.request(RECEIPT, {})).rejects.toMatchObject({ reason: 'SUBSCRIPTION_NOT_FOUND' });
  await server.stop();
  await expect.poll(() => till.state).toBe('reconnecting');
  const cancelled = expect(till.request(ORDER, {})).rejects.toMatchObject({ reason: 'CANCELLED' });
  await till.close();
  await cancelled;
});
