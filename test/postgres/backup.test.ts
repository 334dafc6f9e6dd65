import { expect, test } from 'vitest';
import { sql } from '../../bench/systems/postgres.js';
import { TABLES } from '../../src/store/keys.js';
import { drain, newPath, PREPARED, startSite } from '../server/backup/site.js';
import { runCli } from '../support/cli.js';
import { span } from '../support/numbered-events.js';
import { startServer } from '../support/server.js';
import { temporaryLocation } from '../support/storage.js';

test('backup and restore move a server from RocksDB to PostgreSQL and back', async () => {
  const [there, back, folder, database] = [newPath(), newPath(), newPath(), temporaryLocation()];
  const first = await startSite(300, { location: newPath() });
  await first.cli(['backup', there]);
  expect(await runCli(['restore', there, '--store', database])).toMatchObject({ status: 0 });
  expect((await runCli(['restore', there, '--store', database])).stderr).toContain('is not empty');
  expect((await runCli(['store', 'check', '--store', database])).stdout).toContain('No damage found');

  const second = await startServer({ location: database });
  expect((await runCli(['restore', there, '--store', database])).stderr).toContain('A server is active');
  expect(await drain(second, 'a')).toEqual(span(1, 300));
  await second.cli(['backup', back]);
  expect(await runCli(['restore', back, '--data', folder])).toMatchObject({ status: 0 });

  const third = await startServer({ location: folder });
  await third.cli(`transaction commit ${first.transactionId}`);
  expect([await drain(third, 'a'), await drain(third, 'b')]).toEqual([[PREPARED], [...span(1, 300), PREPARED]]);
});

test('a salvage into a database does not print its password', async () => {
  const site = await startSite(3, { location: newPath() });
  await site.stop();
  const database = new URL(temporaryLocation());
  database.password ||= 'hunter2';
  const { stdout, stderr } = await runCli(['store', 'check', '--data', site.location, '--salvage', database.href]);
  expect(stdout).toContain(`to "postgres://${database.host}`);
  expect(stdout + stderr).not.toContain(database.password);
});

test('a row that the database cannot read is reported, and a salvage has the rest', async () => {
  const site = await startSite(150);
  const table = `"store_broker-${site.broker.id}"`;
  await site.stop();
  const secondChunk = `SELECT key FROM ${table} WHERE get_byte(key, 0) = ${TABLES.chunk} ORDER BY key OFFSET 1 LIMIT 1`;
  await sql(
    site.location,
    `CREATE TABLE bad AS ${secondChunk};
    CREATE FUNCTION fail(bytea) RETURNS bytea LANGUAGE plpgsql AS 'BEGIN RAISE data_corrupted; END' STABLE;
    ALTER TABLE ${table} RENAME TO whole;
    CREATE VIEW ${table} AS
      SELECT key, CASE WHEN key = (SELECT key FROM bad) THEN fail(value) ELSE value END AS value FROM whole`,
  );
  const folder = newPath();
  const { status, stdout } = await runCli(['store', 'check', '--store', site.location, '--salvage', folder]);
  expect([status, stdout]).toEqual([0, expect.stringMatching(/cannot be read.*data_corrupted.*receipts 51-100/s)]);
  expect(await drain(await startServer({ location: folder }), 'a')).toEqual([...span(1, 50), ...span(101, 150)]);
});

test('checking a schema that does not exist says so', async () => {
  const { status, stderr } = await runCli(['store', 'check', '--store', temporaryLocation()]);
  expect([status, stderr]).toEqual([1, expect.stringContaining('has no Waybill data')]);
});
