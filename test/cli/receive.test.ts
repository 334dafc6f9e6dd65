import { expect, test } from 'vitest';
import { spawnWaybill } from '../support/process.js';
import { openShop, ORDER, RECEIPT, upTo } from '../support/shop.js';

const numbersIn = (lines: { fields: { n: number } }[]) => lines.map(({ fields }) => fields.n);

test('receive prints an event as one line that cannot drive a terminal', async () => {
  const { server, till } = await openShop();
  const note = '\u001b[2J\u009b\u202e';
  const { eventId } = await till.publish(ORDER, { total: 5n, note }, { trackId: 't' });
  const { stdout, json } = await server.cli('receive billing --count 1');
  expect(stdout).toMatch(/^[ -~]+\n$/);
  expect(json()).toEqual([
    {
      type: ORDER,
      receipt: expect.stringMatching(/^\d+$/),
      fields: { total: '5', note },
      envelope: expect.objectContaining({ eventId, trackId: 't', redeliveryCount: 0, enqueueTime: expect.any(String) }),
    },
  ]);
});

test('receive takes no more than its count, and with --no-ack leaves the queue as it was', async () => {
  const { server, order, stats } = await openShop();
  await order(2500);
  expect(numbersIn((await server.cli('receive billing --count 2')).json())).toEqual([0, 1]);
  expect(await stats()).toMatchObject({ length: 2498n, retrieved: { count: 2n } });
  expect(numbersIn((await server.cli('receive billing --count 1 --no-ack')).json())).toEqual([2]);
  expect(numbersIn((await server.cli('receive billing --wait 0')).json())).toEqual(upTo(2500).slice(2));
  expect(await stats()).toMatchObject({ length: 0n, sessions: 0 });
});

test('receive follows a queue until it is interrupted', async () => {
  const { server, order, stats } = await openShop();
  const running = server.cli('receive billing');
  await order(1);
  await expect.poll(running.output).toContain('"n":0');
  running.interrupt();
  expect(await running).toMatchObject({ status: 0, stderr: '' });
  expect((await stats()).length).toBe(0n);
});

test('receive acknowledges nothing that it could not write', async () => {
  const { server, order, stats } = await openShop();
  const { child, exited } = spawnWaybill(['receive', 'billing', '--server', server.address]);
  await new Promise((resolve) => child.stdout.once('close', resolve).destroy());
  await order(3);
  expect(await exited).toMatchObject({ status: 0, stderr: '' });
  expect(await stats()).toMatchObject({ length: 3n, heldEvents: 0n });
});

test('receive names a missing client and a bad flag', async () => {
  const { server } = await openShop();
  expect(await server.cli('receive nobody')).toMatchObject({ status: 1, stderr: expect.stringContaining('"nobody"') });
  const badFlag = await server.cli('receive billing --wait soon');
  expect(badFlag).toMatchObject({ status: 2, stderr: expect.stringContaining('--wait') });
});

test('request prints the reply to each event', async () => {
  const { server, waybill } = await openShop();
  const running = server.cli(`request ${ORDER} --group shop`, { stdin: '{"n":1}\n{"n":2}\n' });
  for await (const request of (await waybill.openClient({ id: 'billing' })).consume({ limit: 2 })) {
    await request.reply(RECEIPT, { n: -Number(request.fields.n) });
  }
  expect(numbersIn((await running).json())).toEqual([-1, -2]);
});
