import { describe, expect, test } from 'vitest';
import type { Transaction } from '../../src/client/index.js';
import { idsOf, load, sdkOf, startServer, take } from './fixture.js';
import { PAIRS } from './releases.js';

describe.each(PAIRS)('the SDK of $first.name, on a server of $second.name,', ({ first: sdk, second: build }) => {
  async function openShop() {
    const server = await startServer(build);
    const connection = server.connect(sdk);
    const till = await connection.openClient({ group: 'tills' });
    const billing = await connection.openClient({ id: 'billing' });
    return { server, connection, till, billing };
  }

  test('publishes, and settles in each way', async () => {
    const { connection, till, billing } = await openShop();
    const fields = { id: '9223372036854775807', tags: ['größe'], lines: [{ sku: 'a', quantity: -1 }] };
    const envelope = { orderingKey: 'k', trackId: 't', headers: { via: 'web' } };
    const { outcome, eventId } = await till.publish('Shop::Order', fields, envelope);
    expect(outcome).toBe('queued');
    expect(await till.publish('Shop::Order', { id: -1 })).toMatchObject({ outcome: 'unclaimed' });
    const [whole] = await billing.receive({ max: 1, waitMs: 20_000 });
    expect(whole.fields).toEqual(fields);
    expect(whole.envelope).toMatchObject({ ...envelope, eventId, publisher: till.id });
    await whole.extend(60_000);
    await whole.giveBack({ unseen: true });
    const [unseen] = await take(billing, 1);
    expect(unseen.redeliveryCount).toBe(0);
    await unseen.giveBack({ delayMs: 1 });
    const [failed] = await take(billing, 1);
    expect(failed.redeliveryCount).toBe(1);
    await failed.deadLetter('No such customer.');
    const [dead] = await take(await connection.openClient({ id: 'morgue' }), 1);
    expect(dead.fields).toEqual(fields);
    expect(Object.values(dead.queued.deadLetter!)).toContain('No such customer.');

    // More than one grant of credit.
    const ids = Array.from({ length: 2500 }, (_, index) => index + 1);
    await Promise.all(ids.map((id) => till.publish('Shop::Order', { id })));
    const events = await take(billing, ids.length);
    expect(idsOf(events)).toEqual(ids);
    await Promise.all(events.map((event) => event.ack()));
    await billing.close();
    expect(await (await connection.openClient({ id: 'billing' })).receive({ waitMs: 0 })).toEqual([]);
  });

  test('requests and replies, and runs transactions in one phase and in two', async () => {
    const { connection, till, billing } = await openShop();
    const asked = till.request('Shop::Order', { id: 7 });
    const [request] = await take(billing, 1);
    await request.reply('Shop::Invoice', { id: 70 });
    await request.ack();
    expect((await asked).fields).toEqual({ id: '70' });

    await till.subscribe({ type: 'Shop::Invoice' });
    await till.publishAll([1, 2, 3].map((id) => ({ type: 'Shop::Order', body: { id } })));
    const [one, two, three] = await take(billing, 3);
    const invoice = (order: typeof one) => (transaction: Transaction) => {
      transaction.ack(order);
      transaction.publish('Shop::Invoice', { id: order.fields.id });
    };
    await billing.transact(invoice(one));
    await (await billing.prepare('dropped', invoice(two))).abort();
    await billing.prepare('in doubt', invoice(three));
    await billing.close();

    const recovered = await connection.openClient({ id: 'billing' });
    const inDoubt = await recovered.recover();
    expect(inDoubt.map(({ info }) => info.externalId)).toEqual(['in doubt']);
    await inDoubt[0].commit();
    expect(idsOf(await take(till, 2))).toEqual([1, 3]);
    expect(idsOf(await take(recovered, 1))).toEqual([2]);
  });

  test('administers through the stubs, gets the reasons of errors, and outlasts a crash', async () => {
    const { server, connection, till, billing } = await openShop();
    const stub = (file: string, name: string) =>
      connection.service(load(sdk, `waybill/gen/waybill/v1/${file}_pb`)[name]);
    await stub('change_service', 'ChangeService').changeDefinitions({
      clientGroups: [{ name: 'audit', canSubscribe: ['Shop::Order'] }],
    });
    await connection.openClient({ id: 'auditor', group: 'audit', subscriptions: [{ type: 'Shop::Order' }] });
    const listPage = (pageToken: string) =>
      stub('client_service', 'ClientService').listClients({ subscribedTo: 'Shop::Order', pageSize: 1, pageToken });
    const subscribers = [];
    for await (const { client } of sdkOf(sdk).paged(listPage, (page) => page.clients)) subscribers.push(client.id);
    expect(subscribers).toEqual(['auditor', 'billing']);

    const refusals = {
      INVALID_EVENT: () => till.publish('Shop::Order', Uint8Array.of(0xff)),
      INVALID_FILTER: () => billing.subscribe({ type: 'Shop::Order', filter: 'colour = 1' }),
      EVENT_TYPE_NOT_FOUND: () => till.publish('Shop::Nothing', {}),
      TYPE_NOT_PERMITTED: () => till.publish('Shop::Invoice', { id: 1 }),
      CLIENT_NOT_FOUND: () => connection.openClient({ id: 'nobody' }),
      CLIENT_IN_USE: () => connection.openClient({ id: 'billing' }),
    };
    for (const [reason, call] of Object.entries(refusals)) {
      await expect.soft(call()).rejects.toMatchObject({ name: 'WaybillError', reason });
    }

    const numbered = async () => {
      const producer = await connection.openClient({ id: 'till', group: 'tills', producerId: 'morning' });
      const { outcome } = await producer.publish('Shop::Order', { id: 1 }, { sequence: 1 });
      await producer.close();
      return outcome;
    };
    expect(await numbered()).toBe('queued');
    await server.restartAs(build);
    await till.publish('Shop::Order', { id: 2 });
    expect(await numbered()).toBe('duplicate');
    expect(idsOf(await take(billing, 2))).toEqual([1, 2]);
  });
});
