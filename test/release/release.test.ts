import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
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

/** The next release's fixtures must have records in these. */
const NEW_TABLES: Table[] = ['formatFloor', 'revocation'];

test('the newest release has a record in every table that it knew', async () => {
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
  expect([...empty].toSorted()).toEqual(NEW_TABLES.toSorted());
});

describe.each(releases)('what release %s wrote', (release) => {
  const read = (file: string) => readFileSync(`test/release/${release}/${file}`, 'utf8');
  const { address, shown } = JSON.parse(read('shown.json'));
  const [host, port] = address.split(':');
  const listen = { host, port: Number(port) };

  test.each([
    ['data folder', copyOfData],
    ['backup', restoredBackup],
  ])('opens whole from its %s, and goes on from there', async (_, prepare) => {
    const server = await startServer({ location: await prepare(release), listen });
    for (const [command, lines] of Object.entries(shown)) {
      expect((await server.cli(`${command} --json`)).json(), command).toMatchObject(lines as object);
    }

    const again = await server.cli('publish Store::Order --group tills --sequence 4', { stdin: '{"id": 4}' });
    expect(again.stdout + again.stderr).toContain('duplicate');
    await server.cli(`transaction commit ${shown['transaction list'][0].id} --yes`);
    const received = (await server.cli('receive billing --count 4 --wait 30')).json();
    expect(received.map(({ fields }) => fields.id)).toEqual(['7', '4', '9223372036854775807', '6']);
    expect(received[1].fields).toEqual({ id: '4', tags: ['größe'], lines: [{ sku: 'a', quantity: -1 }] });
  });

  test('has an export that still describes its data', async () => {
    const server = await startServer({ location: copyOfData(release), listen });
    const plan = await server.cli(`config apply test/release/${release}/export.adl --replace --dry-run`);
    expect(plan.stdout + plan.stderr).toMatch(/Nothing to change/);
  });
});
