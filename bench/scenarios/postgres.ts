import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { events, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { throughput } from '../kit/traffic.js';
import { startPostgres } from '../systems/postgres.js';
import { createSubscriber, defineOrders, GROUP, waybillSystem } from '../systems/waybill.js';
import { drain, fill } from '../systems/waybill-backlog.js';
import { WaybillServer } from '../systems/waybill-server.js';

/** On a disk, unlike /tmp, and within reach of the unprivileged user that runs PostgreSQL, unlike the checkout. */
const DATA_PARENT = '/var/tmp';

/** Starts a database, and returns what starts a server on it. */
async function database(bench: Bench): Promise<() => Promise<WaybillServer>> {
  const { url, stop } = await startPostgres(DATA_PARENT);
  bench.defer(stop);
  return () => WaybillServer.start(bench, { args: ['--store', url] });
}

export const postgres: Scenario = {
  name: 'postgres',
  title: 'One publisher and one consumer, on a single PostgreSQL node and on RocksDB',
  async run(bench) {
    const folder = mkdtempSync(join(DATA_PARENT, 'waybill-rocksdb-'));
    bench.defer(() => rmSync(folder, { recursive: true, force: true }));
    const startServer = await database(bench);
    const systems = [
      await waybillSystem(await startServer(), { name: 'PostgreSQL' }),
      await waybillSystem(await WaybillServer.start(bench, { folder }), { name: 'RocksDB' }),
    ];
    const load = { durationMs: bench.scaled(1500) };
    const contenders = systems.map((system) => ({ name: system.name, measure: () => throughput(system, load) }));
    const [shared, embedded] = await compare(bench, 'events/s', contenders);
    bench.report('PostgreSQL over RocksDB', 'times', ratios(shared, embedded), { atLeast: 0.4 });
  },
};

export const failover: Scenario = {
  name: 'failover',
  title: 'kill -9 of the active server, with a standby and a million events queued',
  async run(bench) {
    const count = bench.scaled(1_000_000);
    const startServer = await database(bench);
    const active = await startServer();
    const standby = await startServer();
    await defineOrders(active);
    const id = await createSubscriber(active.connect());
    await fill(active, count);

    const connection = active.connect({}, `${active.address},${standby.address}`);
    const publisher = await connection.openClient({ group: GROUP });
    await active.program.kill();
    const killed = performance.now();
    await publisher.publish(TYPE, events()(count));
    bench.report('Until a publish is confirmed again', 's', (performance.now() - killed) / 1000, { atMost: 10 });
    bench.report('Draining from the new active server', 'events/s', await drain(standby, id, count + 1));
  },
};
