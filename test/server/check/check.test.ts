import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { Chunk } from '../../../src/queue/storage/chunk.js';
import { key, range, type Table } from '../../../src/store/keys.js';
import type { Store } from '../../../src/store/store.js';
import { runCli } from '../../support/cli.js';
import { publishNumbers, span } from '../../support/numbered-events.js';
import { startServer } from '../../support/server.js';
import { temporaryStorage } from '../../support/storage.js';
import { drain, newPath, startSite } from '../backup/site.js';

const TEXT = 'x'.repeat(300);
const ALL = span(1, 600);

/** A stopped server's folder. Of the 600 events of "a" and "b", the first 400 are in a table and the rest in a log. */
async function stopped() {
  const server = await startSite(400, {}, TEXT);
  await server.restart();
  for (let first = 401; first <= 600; first += 50) await publishNumbers(server, first, first + 49, TEXT);
  const store = `broker-${server.broker.id}`;
  const configuration = (await server.cli('config export')).stdout;
  await server.stop();
  const { location } = server;
  const fileOf = (ending: string, folder = store) =>
    join(
      location,
      folder,
      readdirSync(join(location, folder)).findLast((name) => name.includes(ending))!,
    );
  async function edit(change: (opened: Store) => Promise<unknown>) {
    const storage = await temporaryStorage({ location });
    await change(await storage.open(store, { create: false }));
    await storage.close();
  }
  return { location, fileOf, edit, configuration };
}

const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();
const contentsOf = (folder: string) =>
  filesIn(folder).map((name) => [name, readFileSync(join(folder, name), 'latin1')]);

function flip(file: string, at: number) {
  const bytes = readFileSync(file);
  bytes[at] ^= 0x10;
  writeFileSync(file, bytes);
}

/** Salvages, and holds the result to what every salvage promises: the original is untouched, and the copy is sound. */
async function salvage(location: string) {
  const [before, mended] = [contentsOf(location), newPath()];
  const run = await runCli(['store', 'check', '--data', location, '--salvage', mended, '--json']);
  expect(run.status, run.stderr).toBe(0);
  expect(contentsOf(location)).toEqual(before);
  // Only a definition is beyond a salvage to make again.
  const remaining = (await runCli(['store', 'check', '--data', mended, '--json'])).json().slice(0, -1);
  expect(remaining.filter(({ text }) => !text.includes('have lost their definition'))).toEqual([]);
  const findings = run.json().slice(0, -1);
  return {
    findings,
    text: findings.map(({ text }) => text).join('\n'),
    server: await startServer({ location: mended }),
  };
}

async function nth(store: Store, table: Table, index: number) {
  const records = [];
  for await (const record of store.scan(range(table))) records.push(record);
  return records.at(index)!;
}

const remove = (store: Store, ...keys: Buffer[]) => store.write(keys.map((each) => ({ kind: 'delete', key: each })));

test('sound data passes, and a salvage of it loses nothing', async () => {
  const { location } = await stopped();
  expect(await runCli(['store', 'check', '--data', location])).toMatchObject({
    status: 0,
    stdout: 'No damage found: 1 Broker with 1,201 queued events.\n',
  });
  const { findings, server } = await salvage(location);
  expect([findings, await drain(server, 'a')]).toEqual([[], ALL]);
  expect((await server.cli('transaction list --json')).json()).toHaveLength(1);
});

test('a folder that is in use, missing or not data is refused, and so is a salvage into the folder itself', async () => {
  const server = await startServer();
  const errorOf = async (...args: string[]) => (await runCli(['store', 'check', '--data', ...args])).stderr;
  expect(await errorOf(server.location)).toContain('Another process');
  await server.stop();
  expect(await errorOf(newPath())).toContain('Cannot read the data folder');
  expect(await errorOf(newPath(''))).toContain('has no Waybill data');
  expect(await errorOf(server.location, '--salvage', join(server.location, 'inside'))).toContain('outside it');
});

test('a missing chunk and a malformed event are told by queue and receipt, and cost no other event', async () => {
  const { location, edit } = await stopped();
  await edit(async (store) => {
    const first = await nth(store, 'chunk', 0);
    Chunk.decode(first.value).event(6)!.fill(0xff, 20);
    await store.write([{ kind: 'put', ...first }]);
    await remove(store, (await nth(store, 'chunk', 2)).key);
  });
  const { status, stdout } = await runCli(['store', 'check', '--data', location]);
  expect(status).toBe(1);
  expect(stdout).toMatch(/queue "a" .* 51 lost\.\n {2}receipts 7, 101-150\n.*queue "b"/);
  const { server } = await salvage(location);
  expect(await drain(server, 'b')).toEqual(ALL.filter((n) => n !== 7 && (n < 101 || n > 150)));
});

test.each<[Table, number, RegExp, number[]]>([
  ['page', 1, /queue "a" lacks pages: 256 lost/, [...span(1, 255), ...span(512, 600)]],
  ['directory', 0, /disagree with its directory/, ALL],
  ['chunkUse', 0, /reference counts disagree/, ALL],
  ['engine', 0, /totals say 0 bytes/, ALL],
  ['client', 0, /client "a" is lost/, ALL],
  ['transaction', 0, /belong to no whole transaction: 1 lost/, ALL],
])('a lost %s record is found, and the salvage keeps all else', async (table, index, fault, left) => {
  const { location, edit } = await stopped();
  await edit(async (store) => remove(store, (await nth(store, table, index)).key));
  const { text, server } = await salvage(location);
  expect(text).toMatch(fault);
  const queued = server.broker.clients.get('a').queue.length;
  expect([queued, await drain(server, 'b')]).toEqual([left.length, ALL]);
});

test('a prepared transaction that has lost an event is aborted whole', async () => {
  const { location, edit } = await stopped();
  await edit(async (store) => remove(store, (await nth(store, 'page', -1)).key));
  const { text, server } = await salvage(location);
  expect(text).toMatch(/transaction \d+ \(external id "xid"\) has not all its events/);
  expect((await server.cli('transaction list --json')).json()).toEqual([]);
});

test('events outlive their definitions, and a lost group does not come back open', async () => {
  const { location, edit, configuration } = await stopped();
  await edit((store) => remove(store, key('group', 'numbers'), key('eventType', 'Test::Numbered')));
  const { text, server } = await salvage(location);
  expect(text).toMatch(/group "numbers" is lost[^]*subscription of "a"[^]*lost their definition: 601/);
  expect(server.broker.clients.get('a').queue.length).toBe(600);
  await expect(drain(server, 'a')).rejects.toMatchObject({ reason: 'UNAUTHENTICATED' });
  expect(await server.cli('config apply -', { stdin: configuration })).toMatchObject({ status: 0 });
  expect(await server.cli('acl clear group numbers')).toMatchObject({ stderr: '' });
  expect(await drain(server, 'a')).toEqual(ALL);
});

test.each([
  ['lost', rmSync],
  ['cut', (file: string) => truncateSync(file, statSync(file).size >> 1)],
])('a %s manifest loses nothing', async (_, damage) => {
  const { location, fileOf } = await stopped();
  damage(fileOf('MANIFEST'));
  const { findings, server } = await salvage(location);
  expect(findings).toMatchObject([{ broker: 'default', text: expect.stringContaining('A server cannot open it') }]);
  expect(await drain(server, 'a')).toEqual(ALL);
});

test.each([
  ['a log', '.log', 1000],
  ['a table', '.sst', 60_000],
])('a changed byte in %s costs only the events near it, which are listed', async (_, ending, at) => {
  const { location, fileOf } = await stopped();
  flip(fileOf(ending), at);
  const { findings, server } = await salvage(location);
  const left = await drain(server, 'a');
  const { lostEvents } = findings.find(({ queue }) => queue === 'a');
  expect(lostEvents).toBeLessThanOrEqual(100);
  expect([left.length + lostEvents, left[0], left.at(-1)]).toEqual([600, 1, 600]);
});

test('a cut table does not take the log with it', async () => {
  const { location, fileOf } = await stopped();
  truncateSync(fileOf('.sst'), 5000);
  const { text, server } = await salvage(location);
  expect(text).toMatch(/\.sst cannot be read at all/);
  expect([...server.broker.clients.all()].map(({ queue }) => queue.length)).toContain(200);
});

test("without the server's own store, the Brokers are found again, and nobody administers them", async () => {
  const { location } = await stopped();
  rmSync(join(location, 'server'), { recursive: true });
  const { text, server } = await salvage(location);
  expect(text).toContain('--recovery');
  expect(await drain(server, 'a')).toEqual(ALL);
  await expect(server.service(SecurityService).listUsers({})).rejects.toMatchObject({ reason: 'UNAUTHENTICATED' });
});

test('with a byte changed or a file cut anywhere, a server serves right data or says that it is damaged', async () => {
  const original = (await stopped()).location;
  const files = filesIn(original).filter((name) => !/LOG|OPTIONS|IDENTITY/.test(name));
  const targets = files.filter((name) => statSync(join(original, name)).size > 0);
  async function survives(name: string, place: number, cut: boolean) {
    const location = newPath();
    cpSync(original, location, { recursive: true });
    const file = join(location, name);
    (cut ? truncateSync : flip)(file, Math.floor((place / 1000) * statSync(file).size));

    const salvaged = await salvage(location);
    if (salvaged.findings.length === 0) expect(await drain(salvaged.server, 'a')).toEqual(ALL);
    await salvaged.server.stop();
    const served = await startServer({ location })
      .then((server) => drain(server, 'a').finally(server.stop))
      .catch((error) => error.reason ?? error);
    if (served === 'STORE_DAMAGED') expect(salvaged.findings).not.toEqual([]);
    else expect(served).toEqual(ALL);
  }
  const place = fc.noBias(fc.nat(999));
  const property = fc.asyncProperty(fc.noBias(fc.constantFrom(...targets)), place, fc.boolean(), survives);
  await fc.assert(property, { numRuns: 12, endOnFailure: true });
});
