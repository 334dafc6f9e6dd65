import { describe, expect, test } from 'vitest';
import { idsOf, type RunningServer, startGateway, startTerritory, take } from './fixture.js';
import { PAIRS } from './releases.js';

/** Adds a field on one server, and sends the other a request that uses it. Checks the request and the reply. */
async function exchange(from: RunningServer, to: RunningServer, field: string) {
  await from.cli(`type field set Shop::Order string\t${field};`);
  await expect.poll(async () => (await to.cli('type show Shop::Order')).stdout).toContain(field);

  const subscriptions = [{ type: 'Shop::Order', filter: `${field} = "wanted"` }];
  const desk = await to.connect().openClient({ id: field, group: 'desks', subscriptions });
  const till = await from.connect().openClient({ group: 'tills' });
  const envelope = { orderingKey: 'k', trackId: 't', headers: { via: 'web' } };
  await till.publish('Shop::Order', { id: 1, [field]: 'unwanted' });
  const asked = till.request('Shop::Order', { id: 2, tags: ['größe'], [field]: 'wanted' }, envelope);
  const [request] = await take(desk, 1);
  expect(request.fields).toMatchObject({ id: '2', tags: ['größe'], [field]: 'wanted' });
  expect(request.envelope).toMatchObject(envelope);
  await request.reply('Shop::Invoice', { id: 20 });
  expect((await asked).fields).toEqual({ id: '20' });
  await desk.destroy();
}

/** Publishes while the receiver is stopped, and checks that each event arrives once and in order when it is back. */
async function catchUp(from: RunningServer, to: RunningServer) {
  const options = { id: 'late', group: 'desks', subscriptions: [{ type: 'Shop::Invoice' }] };
  await (await to.connect().openClient(options)).close();
  await to.stop();
  const desk = await from.connect().openClient({ id: 'sender', group: 'desks' });
  await Promise.all([1, 2, 3].map((id) => desk.publish('Shop::Invoice', { id })));
  await to.restartAs(to.build);
  await desk.publish('Shop::Invoice', { id: 4 });
  expect(idsOf(await take(await to.connect().openClient(options), 4))).toEqual([1, 2, 3, 4]);
}

describe.each(PAIRS)('a territory that $first.name founds and $second.name joins', ({ first, second }) => {
  test('shares definitions and events both ways, and lets a member change its version and leave', async () => {
    const { paris, rome } = await startTerritory(first, second);
    await exchange(paris, rome, 'north');
    await exchange(rome, paris, 'south');
    await rome.cli('group create audit --can-subscribe Shop::Order');
    expect((await paris.cli('group show audit')).stdout).toContain('Shop::Order');

    await catchUp(paris, rome);
    await paris.restartAs(second);
    await rome.restartAs(first);
    await exchange(rome, paris, 'swapped');
    await rome.cli('territory leave --yes');
    expect((await paris.cli('territory list')).stdout).not.toContain('Rome');
  });
});

describe.each(PAIRS)('a gateway from $first.name to $second.name', ({ first, second }) => {
  test('carries definitions, events and replies, also after an outage', async () => {
    const { paris, boston } = await startGateway(first, second);
    await exchange(paris, boston, 'west');
    await catchUp(paris, boston);
  });
});
