import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { reservedPort, startDaemon } from '../../bench/kit/debian.js';
import { startPostgres } from '../../bench/systems/postgres.js';
import { temporaryFolder } from '../support/folder.js';
import { defineNumbered, numberReader, publishNumbers } from '../support/numbered-events.js';
import { spawnServer } from '../support/process.js';
import { tool } from './tools.js';

const read = (file: string) => parse(readFileSync(join('deploy', file), 'utf8'));
const patiently = { timeout: 60_000, interval: 250 };

async function startPrometheus(jobs: object[]) {
  const folder = temporaryFolder();
  const global = { scrape_interval: '1s', evaluation_interval: '250ms' };
  const config = { global, rule_files: [resolve('deploy/alerts.yml')], scrape_configs: jobs };
  writeFileSync(join(folder, 'prometheus.yml'), stringify(config));
  const address = `127.0.0.1:${await reservedPort()}`;
  const asThisUser = { uid: undefined, gid: undefined };
  const daemon = startDaemon(tool('prometheus'), [`--web.listen-address=${address}`], folder, asThisUser);
  onTestFinished(() => daemon.stop('SIGKILL'));
  await expect.poll(daemon.output, patiently).toContain('Server is ready');

  async function api(path: string, parameters = {}) {
    const reply = await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
    expect(reply, JSON.stringify(parameters)).toMatchObject({ status: 'success' });
    return reply.data;
  }
  return {
    api,
    values: async (query: string) => (await api('query', { query })).result.map(({ value }) => Number(value[1])),
    /** Those that are pending count too, so that the test need not wait out their `for`. */
    alerts: async () => [...new Set((await api('alerts')).alerts.map(({ labels }) => labels.alertname))].sort(),
  };
}

test('the dashboard, the alert rules and the scaling query work on a server and its standby', async () => {
  const database = await startPostgres();
  onTestFinished(database.stop);
  const serve = async () => {
    const server = await spawnServer({ location: `${database.url}?lease_seconds=3`, args: ['--http', '127.0.0.1:0'] });
    return Object.assign(server, { targets: [(await server.program.printed(/HTTP +http:\/\/(\S+)/))[1]] });
  };
  const active = await serve();
  const standby = await serve();
  await defineNumbered(active, 'billing', 'shipping');
  for (const line of [
    'broker create oslo',
    'territory create north',
    `-s oslo@${active.address} territory join default@${active.address}`,
  ])
    expect(await active.cli(line)).toMatchObject({ status: 0 });

  // The standby is also scraped under a second name, as that of a secured pair would be.
  const { targets } = standby;
  const prometheus = await startPrometheus([
    {
      job_name: 'waybill',
      static_configs: [
        { targets: [...active.targets, ...targets] },
        { targets, labels: { instance: 'secured', __scheme__: 'https' } },
      ],
    },
    {
      job_name: 'waybill-role',
      metrics_path: '/metrics/role',
      static_configs: [{ targets, labels: { instance: 'secured' } }],
    },
  ]);
  await expect.poll(async () => (await prometheus.values('up')).sort(), patiently).toEqual([0, 1, 1, 1]);
  await publishNumbers(active, 1, 40);
  await numberReader(active, 'shipping').drain();
  const [{ metadata: scaler }] = read('kubernetes/workers/scaled-object.yaml').spec.triggers;
  await expect.poll(() => prometheus.values(scaler.query), patiently).toEqual([40]);

  const { panels, templating } = read('dashboard.json');
  for (const { query, type } of templating.list.filter(({ type }) => type === 'query')) {
    const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(query)!;
    expect(await prometheus.api(`label/${label}/values`, { 'match[]': metric }), type).not.toEqual([]);
  }
  const filled = (query: string) => query.replace(/\$(instance|broker)/g, '.+').replaceAll('$__rate_interval', '5m');
  const expressions = read('alerts.yml').groups[0].rules.map(({ expr }) => expr);
  // A rule that is not met gives nothing, like one with a misspelt name. With `bool`, each comparison gives 0 or 1.
  const operands = expressions.flatMap((expr) =>
    expr.replace(/ (==|>) /g, ' $1 bool ').split(/ unless on \(instance\) /),
  );
  for (const query of [...panels.flatMap(({ targets }) => targets.map(({ expr }) => filled(expr))), ...operands])
    await expect
      .poll(async () => (await prometheus.values(query)).some(Number.isFinite), { message: query })
      .toBe(true);
  const shown = (title: string) =>
    prometheus.values(filled(panels.find((each) => each.title === title).targets[0].expr));
  expect([await shown('Active servers'), await shown('Backlog'), await shown('Links down')]).toEqual([[1], [40], [0]]);
  await expect.poll(prometheus.alerts).toEqual([]);

  await active.cli('server pause');
  await expect.poll(prometheus.alerts, patiently).toEqual(['WaybillPublishingPaused']);
  await database.stop();
  await expect.poll(prometheus.alerts, patiently).toEqual(['WaybillNoActiveServer']);
  await standby.kill();
  await expect.poll(prometheus.alerts, patiently).toEqual(['WaybillDown', 'WaybillNoActiveServer']);
  const [{ rules }] = (await prometheus.api('rules')).groups;
  expect(rules.map(({ health }) => health)).toEqual(expressions.map(() => 'ok'));
}, 300_000);
