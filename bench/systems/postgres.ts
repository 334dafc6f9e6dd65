import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { reservedPort, install, startDaemon, unprivileged, unprivilegedFolder } from '../kit/debian.js';

/** The folder of PostgreSQL's programs: that on PATH, or else Debian's newest, which is installed if there is none. */
export function postgresPrograms(): string {
  const root = '/usr/lib/postgresql';
  const find = (): string | undefined =>
    [
      ...(process.env.PATH ?? '').split(delimiter),
      ...(existsSync(root) ? readdirSync(root) : [])
        .sort((a, b) => Number(b) - Number(a))
        .map((version) => join(root, version, 'bin')),
    ].find((folder) => existsSync(join(folder, 'initdb')));
  if (!find()) install('postgresql');
  // A folder on PATH may have links to only some of them.
  return dirname(realpathSync(join(find()!, 'initdb')));
}

/** Runs SQL on a connection of its own, in the URL's schema if it names one. */
export async function sql(url: string, text: string): Promise<Record<string, unknown>[]> {
  const schema = new URL(url).searchParams.get('schema') ?? 'public';
  const client = new pg.Client({
    connectionString: url,
    options: `-c search_path=${schema}`,
    connectionTimeoutMillis: 5000,
  });
  client.on('error', () => {});
  await client.connect();
  return (await client.query<Record<string, unknown>>(text).finally(() => client.end())).rows;
}

/** Starts a new PostgreSQL on loopback, with its default durability. */
export async function startPostgres(parent?: string): Promise<{ url: string; stop: () => Promise<void> }> {
  const programs = postgresPrograms();
  const folder = unprivilegedFolder('waybill-postgres-', parent);
  const initdb = ['-D', 'data', '-U', 'waybill', '--auth=trust', '--no-sync', '--no-locale', '-E', 'UTF8'];
  execFileSync(join(programs, 'initdb'), initdb, { cwd: folder, ...unprivileged() });
  const port = await reservedPort();
  const url = `postgres://waybill@127.0.0.1:${port}/postgres`;
  const server = startDaemon(
    join(programs, 'postgres'),
    ['-D', 'data', '-h', '127.0.0.1', '-p', `${port}`, '-k', ''],
    folder,
  );
  while (!(await sql(url, 'SELECT 1').catch(() => false))) {
    if (!server.running()) throw new Error(`PostgreSQL did not start:\n${server.output()}`);
    await sleep(50);
  }
  return { url, stop: () => server.stop('SIGQUIT').then(() => rmSync(folder, { recursive: true, force: true })) };
}
