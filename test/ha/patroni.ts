import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { reservedPort, install, startDaemon, unprivilegedFolder } from '../../bench/kit/debian.js';
import { postgresPrograms, sql } from '../../bench/systems/postgres.js';

/** Three, so that the survivors of a failover are again a primary and a synchronous standby. */
const MEMBERS = ['one', 'two', 'three'];

async function startEtcd(folder: string) {
  const [clients, peers] = [`127.0.0.1:${await reservedPort()}`, `http://127.0.0.1:${await reservedPort()}`];
  const flags = {
    'data-dir': 'etcd',
    'listen-client-urls': `http://${clients}`,
    'advertise-client-urls': `http://${clients}`,
    'listen-peer-urls': peers,
    'initial-advertise-peer-urls': peers,
    'initial-cluster': `default=${peers}`,
  };
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  const env = { ETCD_UNSUPPORTED_ARCH: process.arch };
  return { address: clients, ...startDaemon('/usr/bin/etcd', args, folder, { env }) };
}

async function startMember(folder: string, name: string, etcd: string) {
  const [port, api] = [await reservedPort(), `127.0.0.1:${await reservedPort()}`];
  const config = {
    scope: 'waybill',
    name,
    etcd3: { host: etcd },
    restapi: { listen: api, connect_address: api },
    watchdog: { mode: 'off' },
    bootstrap: {
      dcs: { ttl: 12, loop_wait: 1, retry_timeout: 5, synchronous_mode: true, synchronous_mode_strict: true },
      initdb: ['no-sync', 'no-locale', { encoding: 'UTF8' }, { auth: 'trust' }],
    },
    postgresql: {
      listen: `127.0.0.1:${port}`,
      connect_address: `127.0.0.1:${port}`,
      data_dir: join(folder, name),
      bin_dir: postgresPrograms(),
      pgpass: join(folder, `${name}.pgpass`),
      authentication: { superuser: { username: 'postgres' }, replication: { username: 'replicator' } },
      parameters: { unix_socket_directories: folder, dynamic_shared_memory_type: 'mmap' },
      basebackup: ['no-sync', { checkpoint: 'fast' }],
    },
  };
  // JSON is YAML.
  writeFileSync(join(folder, `${name}.yml`), JSON.stringify(config), { mode: 0o644 });
  const patroni = startDaemon('/usr/bin/patroni', [`${name}.yml`], folder, {
    env: { PATH: '/usr/bin:/bin', HOME: folder },
  });
  const pidFile = join(folder, name, 'postmaster.pid');
  return {
    port,
    output: patroni.output,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    /** As the loss of its machine would: Patroni first, or it would start PostgreSQL again. */
    async kill() {
      await patroni.stop('SIGKILL');
      if (existsSync(pidFile)) killWithChildren(parseInt(readFileSync(pidFile, 'utf8')));
      rmSync(pidFile, { force: true });
    },
  };
}

function killWithChildren(pid: number) {
  const signal = (target: number, name: NodeJS.Signals) => {
    try {
      return process.kill(target, name);
    } catch {
      return false;
    }
  };
  if (!signal(pid, 'SIGSTOP')) return;
  const children = spawnSync('pgrep', ['-P', `${pid}`], { encoding: 'utf8' }).stdout.match(/\d+/g) ?? [];
  for (const target of [...children.map(Number), pid]) signal(target, 'SIGKILL');
}

/** Starts PostgreSQL under Patroni and etcd on loopback, in strict synchronous mode, with a role that is no superuser. */
export async function startPatroni() {
  install('patroni', 'etcd-server', 'python3-etcd', 'procps');
  const folder = unprivilegedFolder('waybill-patroni-');
  const etcd = await startEtcd(folder);
  const members: Awaited<ReturnType<typeof startMember>>[] = [];

  /** Waits for a primary that has a synchronous standby, and a second standby if there are that many members. */
  async function primary() {
    const text = `SELECT FROM pg_stat_replication WHERE state = 'streaming' AND application_name <> 'pg_basebackup'
      HAVING count(*) = ${members.length - 1} AND bool_or(sync_state = 'sync' AND current_setting('synchronous_standby_names') <> '*')`;
    for (const deadline = Date.now() + 100_000; Date.now() < deadline; await sleep(200)) {
      for (const member of members) if ((await sql(member.url, text).catch(() => [])).length > 0) return member;
    }
    throw new Error(`Patroni chose no primary:\n${[etcd, ...members].map(({ output }) => output()).join('\n\n')}`);
  }

  async function stop() {
    for (const member of members) await member.kill();
    await etcd.stop('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }

  try {
    for (const name of MEMBERS) members.push(await startMember(folder, name, etcd.address));
    await sql((await primary()).url, 'CREATE ROLE waybill LOGIN; GRANT CREATE ON DATABASE postgres TO waybill');
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    ports: members.map(({ port }) => port),
    primary,
    async killPrimary() {
      const [member] = members.splice(members.indexOf(await primary()), 1);
      await member.kill();
    },
    stop,
  };
}
