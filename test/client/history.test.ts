import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { NOTE, ORDER, span, startHistory, TYPES } from '../broker/history/fixture.js';
import { collect, numbers } from '../support/shop.js';

test('a program starts in the past, hears of gaps, and replays to itself', async () => {
  const { server, define, publish, history } = await startHistory();
  const waybill = connect(server.address);
  onTestFinished(() => waybill.close());
  await publish(ORDER, span(1, 5));
  await define({ clientGroups: [{ name: 'small', canSubscribe: TYPES, queueLimit: { maxLength: 4n } }] });
  const since = new Date(0);
  const client = await waybill.openClient({
    id: 'a',
    group: 'small',
    subscriptions: [{ type: '*' }],
    startTime: since,
  });
  expect(client.gaps).toEqual([{ type: NOTE, until: expect.any(Date) }]);
  await publish(ORDER, [6]);
  const take = async (limit: number) => {
    const events = [];
    for await (const event of client.consume({ limit })) {
      events.push(event);
      await event.ack();
    }
    return events;
  };
  const caughtUp = client.caughtUp();
  await server.restart();
  const first = await take(6);
  expect([numbers(first), first.map(({ replayed }) => replayed).indexOf(false)]).toEqual([span(1, 6), 5]);
  expect((await caughtUp).count).toBe(5);

  const filters = [{ type: ORDER, filter: 'n > 4' }];
  expect(await client.replay({ since, filters, dryRun: true })).toEqual({ count: 2, gaps: [] });
  expect((await client.replay({ since, filters })).count).toBe(2);
  expect(numbers(await take(2))).toEqual([5, 6]);

  const giveUp = new AbortController();
  const stuck = client.replay({ since, signal: giveUp.signal });
  await expect.poll(async () => (await history.getReplay({ clientId: 'a' })).replay!.detail).toMatch(/half full/);
  giveUp.abort();
  await expect(stuck).rejects.toThrow();
  await expect(client.caughtUp()).rejects.toMatchObject({ reason: 'CANCELLED', metadata: { done: '2' } });
  expect(numbers(await collect(client.consume({ limit: 2 })))).toEqual([1, 2]);
  await expect(client.replay({ since: new Date('soon') })).rejects.toThrow('since must be a valid Date.');
});
