import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { WaybillError } from '../../src/base/errors.js';
import { FORMAT_VERSION } from '../../src/store/format.js';
import { openPostgresStorage } from '../../src/store/postgres/storage.js';
import type { Candidacy } from '../../src/store/store.js';
import { at, entries, numbers, put, recordingLog, remove, upTo } from '../store/records.js';
import { sql } from '../../bench/systems/postgres.js';
import { startRelay } from '../support/relay.js';
import { expireLease, temporaryLocation } from '../support/storage.js';

async function open(url: string, candidacy?: Candidacy, log = recordingLog()) {
  const storage = await openPostgresStorage(url, log, candidacy);
  onTestFinished(() => storage.close());
  return { storage, store: await storage.open('a', { create: true }) };
}

async function openThroughRelay(url: string, leaseSeconds: number) {
  const relayed = new URL(`${url}&lease_seconds=${leaseSeconds}`);
  const relay = await startRelay(Number(relayed.port));
  relayed.port = `${relay.port}`;
  return { relay, ...(await open(relayed.href)) };
}

const commits = async (url: string) => Number((await sql(url, 'SELECT commits FROM stores'))[0].commits);
const patient = (address: string, onWait = (_: WaybillError) => {}) => ({ address, onWait });

describe('the lease', () => {
  test('keeps a standby waiting, tells it who is active, and passes to it on a close', async () => {
    const url = `${temporaryLocation()}&lease_seconds=300`;
    const first = await open(url, patient('one:1'));
    await first.store.write([put(1)]);
    await expect(open(url)).rejects.toMatchObject({ reason: 'STORE_IN_USE' });

    let why: WaybillError | undefined;
    const second = open(
      url,
      patient('two:2', (error) => (why = error)),
    );
    await expect.poll(() => why).toMatchObject({ reason: 'STANDBY', metadata: { active_address: 'one:1' } });
    await first.storage.close();
    expect(await numbers((await second).store)).toEqual([1]);
  });

  test('goes to one of many that start together on a new schema', async () => {
    const url = temporaryLocation();
    const outcomes = await Promise.all(
      upTo(6).map(() =>
        open(url).then(
          () => 'active',
          (error) => error.reason,
        ),
      ),
    );
    expect(outcomes.sort()).toEqual([...Array(5).fill('STORE_IN_USE'), 'active']);
  });

  test('is renewed', async () => {
    const url = temporaryLocation();
    await open(url);
    await expireLease(url);
    await expect.poll(() => sql(url, 'SELECT epoch FROM lease WHERE expires > now()')).toEqual([{ epoch: '1' }]);
  });

  test('is lost to another server that was given the same epoch by a database that went back', async () => {
    const url = temporaryLocation();
    const { storage } = await open(url, patient('one:1'));
    await sql(url, `UPDATE lease SET address = 'two:2'`);
    await expect.poll(() => storage.lease.reason?.message).toContain('another server has taken over');
  });

  test('is waited for while the disk of the database is full', async () => {
    const url = temporaryLocation();
    await (await open(url)).storage.close();
    await sql(
      url,
      `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
      CREATE TRIGGER refuse AFTER UPDATE ON lease FOR EACH ROW EXECUTE FUNCTION refuse()`,
    );
    let freed: Promise<unknown> | undefined;
    const onWait = () => void (freed ??= sql(url, 'DROP TRIGGER refuse ON lease'));
    expect(await (await open(url, patient('one:1', onWait))).storage.list()).toEqual(['a']);
    await freed;
  });

  test.each(['write', 'read', 'destroy'])(
    'keeps a deposed server, which does not know it yet, from a %s',
    async (act) => {
      const url = `${temporaryLocation()}&lease_seconds=300`;
      const old = await open(url);
      await (await old.storage.open('b', { create: true })).close();
      await expireLease(url);
      const successor = await open(url);

      const attempt =
        act === 'write' ? old.store.write([put(1)]) : act === 'read' ? old.store.get(at(1)) : old.storage.destroy('b');
      await expect(attempt).rejects.toThrow('another server has taken over');
      await old.storage.close();
      expect(await numbers(successor.store)).toEqual([]);
      expect(await successor.storage.list()).toEqual(['a', 'b']);
      await expect(open(url)).rejects.toMatchObject({ reason: 'STORE_IN_USE' });
    },
  );
});

describe('a commit', () => {
  test.each(['lose requests', 'lose replies'] as const)(
    'takes effect once when the network starts to %s',
    async (fault) => {
      const url = temporaryLocation();
      const { relay, store } = await openThroughRelay(url, 300);
      relay.fault = fault;
      const written = Promise.all([store.write([put(1)]), store.write([put(1, 'later')])]);
      await expect.poll(() => relay.lost.length).toBeGreaterThan(0);
      await expect.poll(() => commits(url)).toBe(fault === 'lose replies' ? 1 : 0);
      relay.mend();
      await written;
      expect(await entries(store)).toEqual([[1, 'later']]);
      expect(await commits(url)).toBe(2);
    },
  );

  test('is unknown if the database stays out of reach until the lease is lost', async () => {
    const url = temporaryLocation();
    const { relay, storage, store } = await openThroughRelay(url, 3);
    relay.fault = 'lose replies';
    await expect(store.write([put(1)])).rejects.toMatchObject({ reason: 'COMMIT_UNKNOWN' });
    expect(storage.lease.aborted).toBe(true);
    relay.mend();
    await expect(store.write([put(2)])).rejects.toMatchObject({ reason: 'COMMIT_UNKNOWN' });
    expect(await numbers((await open(url, patient('two:2'))).store)).toEqual([1]);
  });

  test.each([
    ['disk_full', 'STORAGE_FULL'],
    ['out_of_memory', 'STORE_FAILED'],
  ])('that the database refuses with %s leaves nothing, and later ones succeed', async (condition, reason) => {
    const url = temporaryLocation();
    const { store } = await open(url);
    await store.write([put(1)]);
    await sql(
      url,
      `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ${condition}; END';
      CREATE TRIGGER refuse AFTER INSERT ON store_a FOR EACH ROW WHEN (new.value = 'bad') EXECUTE FUNCTION refuse()`,
    );
    await expect(store.write([remove(1), put(2), put(3, 'bad')])).rejects.toMatchObject({ reason });
    await store.write([put(4)]);
    expect(await numbers(store)).toEqual([1, 4]);
  });

  test('is refused, and the lease given up, if the database has lost earlier ones', async () => {
    const url = temporaryLocation();
    const { storage, store } = await open(url);
    await store.write([put(1)]);
    await sql(url, 'UPDATE stores SET commits = 0');
    await expect(store.write([put(2)])).rejects.toThrow('1 commits to a were confirmed, but the database has 0');
    expect(storage.lease.aborted).toBe(true);
  });
});

test('steady traffic reuses the space of what it deletes, without autovacuum', async () => {
  // A database of its own, where no other test's transaction holds dead rows back.
  const shared = process.env.WAYBILL_TEST_STORE!;
  const database = `test_${randomBytes(8).toString('hex')}`;
  await sql(shared, `CREATE DATABASE ${database}`);
  onTestFinished(async () => void (await sql(shared, `DROP DATABASE ${database} WITH (FORCE)`)));
  const url = Object.assign(new URL(shared), { pathname: database, search: 'schema=waybill' }).href;
  const { store } = await open(url);
  await sql(url, 'ALTER TABLE store_a SET (autovacuum_enabled = false, toast.autovacuum_enabled = false)');
  const vacuums = async () =>
    Number((await sql(url, `SELECT vacuum_count FROM pg_stat_user_tables WHERE relname = 'stores'`))[0].vacuum_count);

  const chunk = randomBytes(2 ** 20);
  for (const round of upTo(3)) {
    for (const n of upTo(128)) await store.write([put(n, chunk), remove((n + 127) % 128)]);
    await expect.poll(vacuums, { interval: 200 }).toBe(round + 1);
  }
  expect((await store.usage()).allocatedBytes).toBeLessThan(300 * 2 ** 20);
});

test('destroying a store does not wait for a session that reads its table, as pg_dump does', async () => {
  const url = temporaryLocation();
  const { storage, store } = await open(url);
  await store.close();
  const reader = new pg.Client({ connectionString: url });
  await reader.connect();
  onTestFinished(() => reader.end());
  await reader.query(`BEGIN; LOCK ${new URL(url).searchParams.get('schema')}.store_a IN ACCESS SHARE MODE`);
  await expect(storage.destroy('a')).rejects.toThrow('another session, such as pg_dump, is using the store a');
  expect(await storage.list()).toEqual(['a']);

  await reader.query('COMMIT');
  await storage.destroy('a');
  expect(await storage.list()).toEqual([]);
});

test('a newer format is refused untouched', async () => {
  const url = temporaryLocation();
  await (await open(url)).storage.close();
  await sql(url, `UPDATE stores SET format = ${FORMAT_VERSION + 1}`);
  const before = await sql(url, 'SELECT * FROM lease, stores');
  await expect(open(url)).rejects.toMatchObject({ reason: 'STORE_TOO_NEW' });
  expect(await sql(url, 'SELECT * FROM lease, stores')).toEqual(before);
});

test('settings that could lose a commit are warned of', async () => {
  const texts: string[] = [];
  const log = { ...recordingLog(), warning: (_: string, text: string) => void texts.push(text) };
  await open(`${temporaryLocation()}&options=-c+synchronous_commit%3Doff`, undefined, log);
  expect(texts).toEqual([
    expect.stringContaining('synchronous_commit off'),
    expect.stringContaining('no synchronous standby'),
  ]);
});

test('a wrong login is refused at once, without its password in the message', async () => {
  const url = Object.assign(new URL(temporaryLocation()), { username: 'stranger', password: 'hunter2' });
  const error = await open(url.href, patient('one:1')).catch((error) => error);
  expect(error.message).toContain('refused the login');
  expect(error.message).not.toContain('hunter2');
});
