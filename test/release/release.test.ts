import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { range, type Table, TABLES } from '../../src/store/keys.js';
import { spawnWaybill } from '../support/process.js';
import { startServer } from '../support/server.js';
import { temporaryLocation, temporaryStorage } from '../support/storage.js';

// Each folder holds what one release wrote, by scripts/make-release-fixtures.js.
const releases = readdirSync('test/release').filter((name) => /^\d/.test(name));

function copyOfData(release: string) {
  const location = temporaryLocation();
  cpSync(`test/release/${release}/data`, location, { recursive: true });
  return location;
}

async function restoredBackup(release: string) {
  const location = temporaryLocation();
  const restore = spawnWaybill(['restore', `test/release/${release}/server.backup`, '--data', location]);
  expect(await restore.exited).toMatchObject({ status: 0 });
  return location;
}

test('the newest release has a record in every table', async () => {
  const newest = releases.toSorted((a, b) => a.localeCompare(b, 'en', { numeric: true })).at(-1)!;
  const storage = await temporaryStorage({ location: copyOfData(newest) });
  // The store keeps its format version in `meta`, and shows it to no scan.
  const empty = new Set(Object.keys(TABLES).filter((table) => table !== 'meta') as Table[]);
  for (const name of await storage.list()) {
    const store = await storage.open(name, { create: false });
    for (const table of empty)
      for await (const { key } of store.scan(range(table), { limit: 1 }))
        if (key[0] === TABLES[table]) empty.delete(table);
  }
  expect([...empty]).toEqual([]);
});

const recorded = (release: string) => JSON.parse(readFileSync(`test/release/${release}/shown.json`, 'utf8'));

const transactionOf = (release: string, client: string) =>
  recorded(release).shown['transaction list'].find(({ clientId }: { clientId: string }) => clientId === client).id;

/** Keys, history and the schedule age, so the server's clock starts at the time of the recording. */
async function serve(release: string, location: string) {
  const { address, time } = recorded(release);
  const [host, port] = address.split(':');
  let shiftMs = time ? Date.parse(time) - Date.now() : 0;
  const clock = { ...systemClock, now: () => Date.now() + shiftMs };
  const server = await startServer({ location, clock, listen: { host, port: Number(port) } });
  return { cli: server.cli, skipDays: (days: number) => (shiftMs += days * 86_400_000) };
}

const SOURCES = [
  ['data folder', copyOfData],
  ['backup', restoredBackup],
] as const;

describe.each(releases)('what release %s wrote', (release) => {
  const { shown } = recorded(release);

  test.each(SOURCES)('opens whole from its %s, and goes on from there', async (_, prepare) => {
    const server = await serve(release, await prepare(release));
    for (const [command, lines] of Object.entries(shown)) {
      expect((await server.cli(`${command} --json`)).json(), command).toMatchObject(lines as object);
    }

    const again = await server.cli('publish Store::Order --group tills --sequence 4', { stdin: '{"id": 4}' });
    expect(again.stdout + again.stderr).toContain('duplicate');
    await server.cli(`transaction commit ${transactionOf(release, 'billing')} --yes`);
    const received = (await server.cli('receive billing --count 4 --wait 30')).json();
    expect(received.map(({ fields }) => fields.id)).toEqual(['7', '4', '9223372036854775807', '6']);
    expect(received[1].fields).toEqual({ id: '4', tags: ['größe'], lines: [{ sku: 'a', quantity: -1 }] });
  });

  test('has an export that still describes its data', async () => {
    const server = await serve(release, copyOfData(release));
    const plan = await server.cli(`config apply test/release/${release}/export.adl --replace --dry-run`);
    expect(plan.stdout + plan.stderr).toMatch(/Nothing to change/);
  });
});

describe.each(releases.filter((release) => release !== '0.1.0'))('what release %s had under way', (release) => {
  test.each(SOURCES)('goes on from its %s', async (_, prepare) => {
    const { cli, skipDays } = await serve(release, await prepare(release));
    const receive = async (client: string, count: number) =>
      (await cli(`receive ${client} --count ${count} --wait 30`)).json().map(({ fields }) => fields);
    const ids = async (client: string, count: number) => (await receive(client, count)).map(({ id }) => id);

    const again = await cli('publish Depot::Parcel --group depots --idempotency-field id', { stdin: '{"id": 1}' });
    expect(again.stdout + again.stderr).toContain('duplicate');
    expect((await cli('issuer list --json')).json()).toMatchObject([{ name: 'corp', audiences: ['waybill'] }]);

    // By priority, but for the one that was given back for an hour.
    expect(await receive('sorter', 2)).toEqual(
      [2, 1].map((id) => ({ id, counts: { boxes: id }, notes: { fragile: [true] }, 'sent by': 'Åsa' })),
    );
    expect(await ids('van', 3)).toEqual([1, 2, 3]);

    // The event that comes back is of a type that the group has lost.
    await cli(`transaction abort ${transactionOf(release, 'visitor')} --yes`);
    await expect.poll(async () => (await cli('queue browse visitor --json')).json()).toEqual([]);

    skipDays(301);
    expect(await ids('van', 1)).toEqual([4]);
  });
});
