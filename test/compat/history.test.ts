import { expect, test } from 'vitest';
import { cli, idsOf, SHOP, startTerritory, take, tryCli } from './fixture.js';
import { release, TODAY } from './releases.js';

const FIRST = release('0.1.0');
const KEEP = 'type set Shop::Order --history 1h';

test('history waits for a 0.1.0 member to leave, and programs of 0.1.0 then live with it', async () => {
  const { paris, rome } = await startTerritory(TODAY, FIRST);
  const refusal = async (address: string, line: string) => (await tryCli(TODAY, `--server ${address} ${line}`)).stderr;
  expect(await refusal(paris.address, KEEP)).toMatch(/history and replay.*"Rome" lacks/);
  const [old, today] = [paris.connect(FIRST), rome.connect(TODAY)];
  await expect(today.openClient({ group: 'desks', startTime: new Date(0) })).rejects.toMatchObject({
    reason: 'UNSUPPORTED',
    metadata: { feature: 'history' },
  });

  await rome.cli('territory leave');
  await paris.cli(KEEP);
  expect(await refusal(rome.address, `territory join ${paris.target}`)).toMatch(/history and replay.*"Rome" lacks/);
  await (await old.openClient({ group: 'tills' })).publish('Shop::Order', { id: 1 });
  await paris.cli('config apply -', { stdin: SHOP, using: FIRST });
  await paris.cli('client create late --group desks --subscribe Shop::Order --since 1h');
  expect(idsOf(await take(await old.openClient({ id: 'late' }), 1))).toEqual([1]);

  await old.close();
  await paris.stop();
  expect((await tryCli(FIRST, ['store', 'check', '--data', paris.location])).stderr).toContain('has format 2');
  await cli(TODAY, ['store', 'check', '--data', paris.location]);
});
