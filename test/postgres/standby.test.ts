import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { FORMAT_VERSION } from '../../src/store/format.js';
import { temporaryFolder } from '../support/folder.js';
import { defineNumbered, NUMBERED, numberReader, publishNumbers, span } from '../support/numbered-events.js';
import { sql } from '../../bench/systems/postgres.js';
import { type SpawnedServer, spawnServer, spawnWaybill } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { expireLease, temporaryLocation } from '../support/storage.js';

const serveOn = (location: string, ...more: string[]) =>
  spawnServer({ location, args: ['--http', '127.0.0.1:0', ...more] });

async function readiness(server: SpawnedServer) {
  const [, http] = await server.program.printed(/HTTP +(\S+)/);
  return (await fetch(`${http}/readyz`)).status;
}

async function pair(url: string, urlOfActive = url) {
  const active = await serveOn(urlOfActive);
  await defineNumbered(active, 'reader');
  await publishNumbers(active, 1, 10);
  return { active, standby: await serveOn(url) };
}

test('a standby is not ready, names the active server, and callers follow it there', async () => {
  const { active, standby } = await pair(temporaryLocation());
  expect(standby.program.output.stdout).toContain(`standby for     ${active.address}`);
  expect([await readiness(active), await readiness(standby)]).toEqual([200, 503]);
  const scrape = await fetch(`${(await standby.program.printed(/HTTP +(\S+)/))[1]}/metrics`);
  expect([scrape.status, (await scrape.text()).match(/^\w.*/gm)]).toEqual([200, ['waybill_active 0']]);
  expect(await numberReader(standby, 'reader').drain()).toEqual(span(1, 10));
  expect(standby.channel.address).toBe(active.address);
  expect((await standby.cli('client list')).stdout).toContain('reader');
  expect((await standby.kill('SIGTERM')).status).toBe(0);
  expect(await readiness(active)).toBe(200);
});

test('a graceful stop hands over without waiting for the lease, and a publisher carries on', async () => {
  const { active, standby } = await pair(`${temporaryLocation()}&lease_seconds=300`);
  const connection = connect(`${active.address},${standby.address}`);
  onTestFinished(() => connection.close());
  const publisher = await connection.openClient({ group: 'numbers' });
  for (const n of span(11, 300)) {
    if (n === 100) void active.kill('SIGTERM');
    await publisher.publish(NUMBERED, { n });
  }
  expect((await active.program.exited).status).toBe(0);
  await expect.poll(() => readiness(standby)).toBe(200);
  expect(await numberReader(standby, 'reader').drain()).toEqual(span(1, 300));
  expect(standby.program.output.stderr).toContain('The last stop was clean');
});

test("a takeover keeps the standby's own entries out of the stored log, which is in the order of time", async () => {
  const { active, standby } = await pair(temporaryLocation());
  await active.kill('SIGTERM');
  await expect.poll(() => readiness(standby)).toBe(200);
  const { stdout } = await standby.cli('log show');
  expect(stdout).toMatch(/SERVER_STOPPED.*DATABASE_UNSAFE.*SERVER_STARTED/s);
  expect(stdout).not.toContain('SERVER_STANDBY');
  expect(standby.program.output.stderr).toContain('SERVER_STANDBY');
});

test('a standby that takes over applies its configuration file as it is then', async () => {
  const url = temporaryLocation();
  const active = await serveOn(url);
  const file = join(temporaryFolder(), 'site.adl');
  writeFileSync(file, 'eventtype Shop::Order { int id; }');
  const standby = await serveOn(url, '--config', file);
  writeFileSync(file, 'eventtype Shop::Order { int id; int total; }');
  expect((await active.cli(['config', 'apply', file])).status).toBe(0);

  await active.kill('SIGTERM');
  await expect.poll(() => readiness(standby)).toBe(200);
  expect((await standby.cli('config export')).stdout).toContain('int total');
});

test('a server that is cut off stands by, and takes over again with what its successor stored', async () => {
  const url = `${temporaryLocation()}&lease_seconds=3`;
  const relay = await startRelay(Number(new URL(url).port));
  const { active, standby } = await pair(url, Object.assign(new URL(url), { port: relay.port }).href);
  relay.fault = 'lose requests';
  await expect(publishNumbers(active, 11)).rejects.toMatchObject({
    reason: expect.stringMatching(/UNREACHABLE|COMMIT_UNKNOWN/),
  });
  expect(await readiness(active)).toBe(503);
  await expect.poll(() => readiness(standby)).toBe(200);
  await publishNumbers(standby, 11, 20);

  relay.mend();
  await standby.kill('SIGTERM');
  await expect.poll(() => readiness(active)).toBe(200);
  expect(await numberReader(active, 'reader').drain()).toEqual(span(1, 20));
});

test('a standby stops, and says why, once a newer version has changed the format', async () => {
  const url = temporaryLocation();
  const { standby } = await pair(url);
  await sql(url, `UPDATE stores SET format = ${FORMAT_VERSION + 1}`);
  expect(await standby.program.exited).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Run a newer Waybill'),
  });
});

test('a server whose database does not answer at the start says so, without the password', async () => {
  const relay = await startRelay(Number(new URL(temporaryLocation()).port));
  relay.fault = 'lose requests';
  const url = `postgres://me:hunter2@127.0.0.1:${relay.port}/postgres`;
  const { status, stderr } = await spawnWaybill(['serve', '--store', url, '--listen', '127.0.0.1:0', '--http', 'off'])
    .exited;
  expect(status).not.toBe(0);
  expect(stderr).toContain('No primary database answers');
  expect(stderr).not.toContain('hunter2');
});

test('a restarted server that waits for its earlier lease outlasts an outage of the database', async () => {
  const url = `${temporaryLocation()}&lease_seconds=300`;
  const first = await serveOn(url);
  await first.kill();
  const relay = await startRelay(Number(new URL(url).port));
  const relayed = Object.assign(new URL(url), { port: relay.port }).href;
  const second = spawnWaybill(['serve', '--store', relayed, '--listen', first.address, '--http', 'off']);
  await expect.poll(() => second.output.stderr).toContain('an earlier run');

  relay.mend();
  relay.fault = 'lose requests';
  await expect.poll(() => second.output.stderr).toContain('No primary database answers');
  relay.mend();
  await expireLease(url);
  await second.printed(/^listening on/);
});

test('a standby that advertises the address of the active server is told of it', async () => {
  const url = temporaryLocation();
  const { address } = await serveOn(url);
  const twin = spawnWaybill([
    'serve',
    '--store',
    url,
    '--listen',
    '127.0.0.1:0',
    '--advertise',
    address,
    '--http',
    'off',
  ]);
  await expect.poll(() => twin.output.stderr).toContain(`another server advertises ${address} too`);
});
