import { chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { unprivileged } from '../../bench/kit/debian.js';
import { sql, startPostgres } from '../../bench/systems/postgres.js';
import { Connection } from '../../src/store/postgres/connection.js';
import { parseDatabaseUrl } from '../../src/store/postgres/url.js';
import { makeAuthority } from '../support/certificates.js';

let database: Awaited<ReturnType<typeof startPostgres>>;
let authorityFile: string;

/** Whether a session that is opened with these parameters is encrypted. */
async function encrypts(parameters: string, url = database.url) {
  const connection = await Connection.open(parseDatabaseUrl(`${url}?${parameters}`), 'test');
  const text = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
  const [{ ssl }] = await connection.query<{ ssl: boolean }>({ text }, 30_000).finally(() => connection.close());
  return ssl;
}

beforeAll(async () => {
  database = await startPostgres();
  const [{ data_directory: folder }] = await sql(database.url, 'SHOW data_directory');
  const authority = await makeAuthority();
  const { certificate, key } = await authority.issue('CN=database', { hosts: ['127.0.0.1'] });
  const { uid = -1, gid = -1 } = unprivileged();
  for (const [name, text] of Object.entries({ 'server.crt': certificate, 'server.key': key })) {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    chownSync(join(folder, name), uid, gid);
  }
  writeFileSync((authorityFile = join(folder, 'ca.crt')), authority.certificate);
  await sql(database.url, 'ALTER SYSTEM SET ssl = on');
  await sql(database.url, 'SELECT pg_reload_conf()');
  await vi.waitUntil(() => encrypts('sslmode=no-verify').catch(() => false), 30_000);
});
afterAll(() => database.stop());

const VERIFYING = ['ssl=true', 'ssl=require', 'sslmode=require', 'sslmode=verify-full', 'sslrootcert=system'];

test.each(['ssl=false', 'ssl=0', 'sslmode=disable'])('%s connects without TLS', async (parameters) => {
  expect(await encrypts(parameters)).toBe(false);
});

test.each(VERIFYING)('%s verifies the database by the authorities of the system', async (parameters) => {
  await expect(encrypts(parameters)).rejects.toThrow(/certificate.*sslrootcert=FILE/);
  vi.stubEnv('SSL_CERT_FILE', authorityFile);
  expect(await encrypts(parameters)).toBe(true);
});

test('sslmode=require checks the name in the certificate too', async () => {
  const parameters = `sslmode=require&sslrootcert=${authorityFile}`;
  expect(await encrypts(parameters)).toBe(true);
  await expect(encrypts(parameters, database.url.replace('127.0.0.1', 'localhost'))).rejects.toThrow(
    'a name that is in its certificate',
  );
});

test('a file that is missing is named', async () => {
  await expect(encrypts('sslrootcert=/no/such.crt')).rejects.toThrow(/such\.crt.*sslrootcert, sslcert or sslkey/);
});

test('a database without TLS is named as such', async () => {
  await sql(database.url, 'ALTER SYSTEM SET ssl = off');
  await sql(database.url, 'SELECT pg_reload_conf()');
  await expect.poll(() => encrypts('ssl=true').catch(({ message }) => message)).toMatch(/use sslmode=disable/);
});
