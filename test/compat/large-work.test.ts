import { expect, onTestFinished, test } from 'vitest';
import { spawnServer } from '../support/process.js';
import { cli, idsOf, programOf, sdkOf, take } from './fixture.js';
import { release, TODAY } from './releases.js';

const EVENTS = 1000;
const CLIENTS = Array.from({ length: 70 }, (_, index) => `desk-${index}`);
const DEFINITIONS = `
  eventtype Shop::Order { long id; }
  clientgroup "desks" { canPublish = { Shop::Order }; canSubscribe = { Shop::Order }; }
  ${CLIENTS.map((id) => `client "${id}" { group = "desks"; subscription Shop::Order { } }`).join('\n')}`;

const idsFrom = (first: number) => Array.from({ length: EVENTS }, (_, index) => first + index);

test('0.1.0 finds all of a large request that was revealed, and none of one that a crash left staged', async () => {
  const old = release('0.1.0');
  const server = await spawnServer({ env: { WAYBILL_CRASH_AT: 'large-work-staged:2' } });
  const check = () => cli(TODAY, ['store', 'check', '--data', server.location]);
  async function open(id: string) {
    const connection = sdkOf(TODAY).connect(server.address);
    onTestFinished(() => connection.close());
    return { connection, client: await connection.openClient({ id, group: 'desks', retryForMs: 1 }) };
  }
  await cli(TODAY, ['--server', server.address, 'config', 'apply', '-'], DEFINITIONS);
  const till = await open('till');
  const publish = (first: number) =>
    till.client.publishAll(idsFrom(first).map((id) => ({ type: 'Shop::Order', body: { id } })));
  await publish(1);
  await expect(publish(5001)).rejects.toThrow();
  await till.connection.close();
  await server.kill();
  await check();

  await server.restart({ program: programOf(old) });
  const desk = await open('desk-69');
  await desk.client.publish('Shop::Order', { id: 9000 });
  expect(idsOf(await take(desk.client, EVENTS + 1))).toEqual([...idsFrom(1), 9000]);
  await desk.connection.close();
  await server.kill('SIGTERM');
  await check();
});
