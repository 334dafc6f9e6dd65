import { expect, test } from 'vitest';
import type { Driver } from '../../../bench/kit/driver.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { ascending, invoice, order, span } from '../orders.js';
import { openStore } from '../store.js';
import { Work } from '../work.js';

export function transactions(driver: () => Driver) {
  test('each order yields one invoice, through a refused transaction and a lost reply', async () => {
    const { proxy, ...store } = await openStore(driver(), 'retry { backoff = 20 ms; }');
    let refused = false;
    const work = new Work((id) => {
      const forbidden = id === 2 && !refused ? [order(0)] : [];
      refused ||= id === 2;
      return { action: 'transact', events: [invoice(id), ...forbidden] };
    }).hold(20);
    await (await store.openTill()).publishOrders(1, 40);
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 2 });
    await expect.poll(() => work.waiting).toBe(2);
    await expect.poll(() => work.failures).toMatchObject([{ reason: 'TYPE_NOT_PERMITTED' }]);

    const committed = await store.lengthOf('invoices');
    proxy.lose('replies');
    work.release();
    await expect.poll(() => store.lengthOf('invoices')).toBeGreaterThan(committed);
    proxy.cut();

    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    await work.expectDone(span(1, 40));
    const invoices = await store.idsOf('invoices');
    expect(ascending(invoices)).toEqual(span(1, 40));
    expect(invoices.indexOf(2)).toBeLessThan(invoices.indexOf(7));
  });

  test('prepared transactions outlive the program and the server, and are then committed or aborted', async () => {
    const store = await openStore(driver());
    const work = new Work((id) => ({ action: 'prepare', externalId: `xid-${id}`, events: [invoice(id)] }));
    await (await store.openTill()).publishOrders(1, 2);
    const first = await store.open({ clientId: 'warehouse' });
    const worker = work.start(first, { concurrency: 2 });
    await work.expectDone([1, 2]);
    await worker.stop();
    await worker.ended;
    await first.close();
    await store.server.restart();
    await expect.poll(() => store.lengthOf('invoices')).toBe(0);

    const second = await store.open({ clientId: 'warehouse' });
    const recover = async (externalId, decision) => (await second.send('recover', { externalId, decision })).found;
    expect([await recover('xid-1', 'commit'), await recover('xid-2', 'abort')]).toEqual([1, 1]);
    expect(await recover('xid-1', 'commit')).toBe(0);
    expect(work.failures).toEqual([]);
    expect(await store.idsOf('invoices')).toEqual([1]);
    expect(await store.idsOf('warehouse')).toEqual([2]);
    expect((await store.admin.service(TransactionService).listTransactions({})).transactions).toEqual([]);
  });
}
