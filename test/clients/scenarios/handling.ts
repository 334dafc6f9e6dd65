import { expect, test, vi } from 'vitest';
import type { Driver } from '../../../bench/kit/driver.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { ascending, invoice, INVOICE, order, ORDER, span } from '../orders.js';
import { openStore } from '../store.js';
import { Work } from '../work.js';

export function handling(driver: () => Driver) {
  test('a poison event alone becomes a dead letter, and a retry keeps the order of its key', async () => {
    const store = await openStore(driver(), 'retry { backoff = 20 ms; maxDeliveries = 3; }');
    const [POISON, UNLUCKY, REJECTED] = [3, 7, 9];
    const work: Work = new Work((id) => {
      const attempt = work.started.filter((each) => each === id).length;
      if (id === POISON && attempt === 3) work.done.add(id);
      if (id === POISON || (id === UNLUCKY && attempt === 1)) return { action: 'throw', message: `no stock for ${id}` };
      return id === REJECTED ? { action: 'deadLetter', message: 'no such customer' } : undefined;
    });
    await (await store.openTill()).publishOrders(1, 100);
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 3 });

    await work.expectDone(span(1, 100));
    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    expect(ascending(work.started)).toEqual(ascending([...span(1, 100), POISON, POISON, UNLUCKY]));
    const letters = (await store.eventsOf('dead')).map(({ fields, queued }) => [fields.id, queued.deadLetter]);
    expect(Object.fromEntries(letters)).toEqual({
      [POISON]: expect.objectContaining({
        reason: DeadLetterReason.MAX_DELIVERIES,
        detail: expect.stringContaining('no stock for 3'),
      }),
      [REJECTED]: expect.objectContaining({ reason: DeadLetterReason.REJECTED, detail: 'no such customer' }),
    });
  });

  test('slow handlers lose no event to the deadline, neither their own nor those that wait', async () => {
    const store = await openStore(driver(), 'retry { ackDeadline = 2 s; maxDeliveries = 2; }');
    const work = new Work().hold(30);
    await (await store.openTill()).publishOrders(1, 60);
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 3 });
    await expect.poll(() => work.waiting).toBe(3);

    // A consumer that extends nothing has its event taken away twice in the time that the handlers take.
    const idler = await store.admin.openClient({ group: 'warehouses', subscriptions: [{ type: ORDER }] });
    await (await store.openTill()).publishOrders(61, 61);
    for (const redeliveryCount of [0, 1])
      expect((await idler.receive({ waitMs: 30_000 }))[0].redeliveryCount).toBe(redeliveryCount);
    await expect.poll(() => store.lengthOf(idler.id)).toBe(0);
    work.release();

    await work.expectDone(span(1, 61));
    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    expect(ascending(work.started)).toEqual(span(1, 61));
    expect(work.calls.filter(({ event }) => event.redeliveryCount > 0)).toEqual([]);
    expect((await store.eventsOf('dead')).map(({ queued }) => queued.deadLetter.source)).toEqual([idler.id]);
  });

  test('a graceful stop lets running handlers finish, and returns the rest with nothing counted', async () => {
    const store = await openStore(driver());
    const warehouse = await store.open({ clientId: 'warehouse' });
    const work = new Work().hold(30);
    await (await store.openTill()).publishOrders(1, 100);
    const worker = work.start(warehouse, { concurrency: 3 });
    await expect.poll(() => work.waiting).toBe(3);

    await worker.stop();
    // A client that did not wait for its handlers would need far fewer round trips to end.
    const ended = vi.fn();
    worker.ended.then(ended, ended);
    for (let trip = 0; trip < 30; trip++) await warehouse.send('getClient', { clientId: 'warehouse' });
    expect(ended).not.toHaveBeenCalled();
    const { started } = work;
    work.release();
    await worker.ended;
    await warehouse.close();

    expect(work.started).toEqual(started);
    await work.expectDone(ascending(started));
    const left = (await store.eventsOf('warehouse')).map((event) => [Number(event.fields.id), event.redeliveryCount]);
    expect(left).toEqual(span(1, 100).flatMap((id) => (started.includes(id) ? [] : [[id, 0]])));
  });

  test('workers that share a client keep each key in order, also when one leaves', async () => {
    const store = await openStore(driver());
    const [till, ...clients] = await Promise.all([
      store.openTill(),
      ...[1, 2].map(() => store.open({ clientId: 'warehouse' })),
    ]);
    const work = new Work().hold();
    const [leaver] = clients.map((client) => work.start(client, { concurrency: 2 }));
    await till.publishOrders(1, 200);
    await expect.poll(() => work.waiting).toBeGreaterThan(2);
    await leaver.stop();
    work.release();
    await leaver.ended;
    await work.expectDone(span(1, 200));
    expect(ascending(work.started)).toEqual(span(1, 200));
  });

  test('a worker whose session an operator ends stops with the reason, and does not come back', async () => {
    const store = await openStore(driver());
    const work = new Work();
    const { ended } = work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 2 });
    await (await store.openTill()).publishOrders(1, 1);
    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    await store.admin
      .service(ClientService)
      .disconnectClient({ clientId: 'warehouse', sessions: { case: 'all', value: true } });
    await expect(ended).rejects.toMatchObject({ reason: 'SESSION_ENDED' });
    expect(await store.sessionsOf('warehouse')).toEqual([]);
  });

  test('requests get their own replies, or time out', async () => {
    const store = await openStore(driver());
    const till = await store.openTill();
    const work = new Work((id) => (id < 5 ? { action: 'reply', event: invoice(id) } : undefined));
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 4 });
    const replies = await Promise.all(
      span(1, 4).map((id) => till.send('request', { event: order(id), timeoutMs: 30_000 })),
    );
    expect(replies).toMatchObject(span(1, 4).map((id) => ({ event: { type: INVOICE, fields: { total: id * 2 } } })));
    await expect(till.send('request', { event: order(5), timeoutMs: 200 })).rejects.toMatchObject({
      reason: 'TIMED_OUT',
    });
    expect(await store.idsOf('invoices')).toEqual([]);
  });
}
