import { expect, onTestFinished, test } from 'vitest';
import { sql, startPostgres } from '../../bench/systems/postgres.js';
import { Connection } from '../../src/store/postgres/connection.js';
import { openPostgresStorage } from '../../src/store/postgres/storage.js';
import { parseDatabaseUrl } from '../../src/store/postgres/url.js';
import { numbers, put, recordingLog } from '../store/records.js';
import { temporaryLocation } from '../support/storage.js';

test('a commit whose wait for a standby is cancelled is not confirmed, though the role hides warnings', async () => {
  // The standbys are a setting of the whole server, so this test has its own.
  const { url, stop } = await startPostgres();
  onTestFinished(stop);
  await sql(url, 'ALTER ROLE waybill SET client_min_messages = error');
  const storage = await openPostgresStorage(`${url}?lease_seconds=300`, recordingLog());
  onTestFinished(() => storage.close());
  const store = await storage.open('a', { create: true });
  async function setStandbys(names: string) {
    await sql(url, `ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
    await sql(url, 'SELECT pg_reload_conf()');
  }
  const waiting = `FROM pg_stat_activity WHERE wait_event = 'SyncRep'`;
  const waiters = async () => (await sql(url, `SELECT pid ${waiting}`)).map(({ pid }) => pid);

  // The setting takes hold a moment after the reload, so write until a commit waits.
  await setStandbys('absent');
  let [sent, confirmed] = [0, 0];
  let write = Promise.resolve();
  await expect
    .poll(() => {
      if (sent === confirmed) write = store.write([put(++sent)]).then(() => void confirmed++);
      return waiters();
    })
    .toHaveLength(1);

  const [{ pid }] = await sql(url, `SELECT pid, pg_cancel_backend(pid) ${waiting}`);
  await expect.poll(async () => confirmed === sent || (await waiters()).some((other) => other !== pid)).toBe(true);
  const confirmedWithoutStandby = confirmed;
  await setStandbys('');
  await write;
  expect(confirmedWithoutStandby).toBe(sent - 1);
  expect(await numbers(store)).toHaveLength(sent);
});

/** A default that would break a statement, and the value that a session needs. */
const SETTINGS = {
  client_min_messages: ['error', 'warning'],
  standard_conforming_strings: ['off', 'on'],
  exit_on_error: ['on', 'off'],
  bytea_output: ['escape', 'hex'],
  default_transaction_isolation: ['serializable', 'read committed'],
  statement_timeout: ['1min', '0'],
  transaction_timeout: ['1min', '0'],
  idle_session_timeout: ['1min', '0'],
  idle_in_transaction_session_timeout: ['1min', '0'],
  enable_indexscan: ['off', 'on'],
};

test('a session overrides each default that its statements could not work under', async () => {
  const url = temporaryLocation();
  const known = new Set((await sql(url, 'SELECT name FROM pg_settings')).map(({ name }) => name));
  const settings = Object.entries(SETTINGS).filter(([name]) => known.has(name));
  const options = encodeURIComponent(settings.map(([name, [unfit]]) => `-c ${name}=${unfit}`).join(' '));
  const connection = await Connection.open(parseDatabaseUrl(`${url}&options=${options}`), 'test');
  onTestFinished(() => connection.close());

  const text = `SELECT ${settings.map(([name]) => `current_setting('${name}') AS ${name}`).join()}`;
  const [actual] = await connection.query({ text }, 5000);
  expect(actual).toEqual(Object.fromEntries(settings.map(([name, [, needed]]) => [name, needed])));
});
