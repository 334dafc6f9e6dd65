import { expect, onTestFinished, test } from 'vitest';
import type { Driver } from '../../../bench/kit/driver.js';
import { MonitorService } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { ORDER, span } from '../orders.js';
import { openStore } from '../store.js';

export function monitoring(driver: () => Driver) {
  test('the admin stubs work on the same connection, and errors give their reason', async () => {
    const store = await openStore(driver());
    const till = await store.openTill();
    expect(await till.send('getClient', { clientId: 'audit' })).toEqual({ group: 'office' });
    expect(store.proxy.connections).toBe(1);
    await expect(till.send('getClient', { clientId: 'nobody' })).rejects.toMatchObject({
      reason: 'CLIENT_NOT_FOUND',
      message: expect.stringContaining('"nobody"'),
    });
    await expect(store.open({ group: 'nowhere' })).rejects.toMatchObject({ reason: 'GROUP_NOT_FOUND' });
  });

  test.each([
    ['traces', 'pollTraces'],
    ['activity', 'pollActivity'],
  ])('the stream of %s resumes where it was, and tells of a gap', async (stream, poll) => {
    const { server, proxy, ...store } = await openStore(driver());
    const numbers: number[] = [];
    const gaps: string[] = [];
    const till = await store.openTill();
    const watch = till.send('watch', { stream }, ({ number, gap }) =>
      gap ? gaps.push(gap) : numbers.push(Number(number)),
    );
    let stopping;
    const stop = () => (stopping ??= driver().send('stop', { command: watch.id }));
    onTestFinished(() => void stop());
    /** Makes entries in both streams, and returns the number of the last. */
    const stir = async () => {
      const client = await store.admin.openClient({ group: 'checkouts' });
      await client.publish(ORDER, { id: 1 });
      await client.close();
      return Number((await server.service(MonitorService)[poll]({ pageSize: 10_000 })).nextNumber) - 1;
    };
    await expect.poll(async () => (await stir(), numbers.length), { interval: 100 }).toBeGreaterThan(0);

    proxy.refusing = true;
    proxy.cut();
    const last = await stir();
    proxy.refusing = false;
    await expect.poll(() => numbers.at(-1)).toBeGreaterThanOrEqual(last);
    expect(numbers).toEqual(span(numbers[0], numbers.at(-1)));
    expect(gaps).toEqual([]);

    await server.restart();
    await expect.poll(() => gaps).toEqual(['GAP_REASON_RESTARTED']);
    await stop();
    await watch;
  });
}
