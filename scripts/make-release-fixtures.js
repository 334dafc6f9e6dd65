// Records what a release promises to keep, in test/release/VERSION/: a data folder and a backup with every kind of
// record, an export, what the CLI printed of that data, and the API's descriptors. Run `npm run build` first.
import { execFileSync, spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { MonitorService } from '../dist/gen/ts/waybill/v1/monitor_service_pb.js';
import { connect } from '../dist/src/client/index.js';
import { VERSION } from '../dist/src/base/version.js';
import { runWith } from './stubs.js';

/** Members of a territory store each other's address, so the tests open the data on this one too. */
const ADDRESS = '127.0.0.1:26849';
const PROGRAM = 'dist/src/main/waybill.js';
const SHOWN = [
  ...['billing', 'morgue', 'sorter', 'van', 'visitor'].map((client) => `queue browse ${client}`),
  ...['event-log', 'transaction', 'client', 'schedule'].map((things) => `${things} list`),
  'history list Depot::Parcel',
];

const target = `test/release/${VERSION}`;
if (existsSync(target)) throw new Error(`${target} exists, and what a release wrote must not change.`);
const data = mkdtempSync(join(tmpdir(), 'waybill-'));

function waybill(line, input) {
  return execFileSync(process.execPath, [PROGRAM, '--server', ADDRESS, ...line.split(' ')], {
    input,
    encoding: 'utf8',
  });
}

async function withServer(use) {
  const args = [PROGRAM, 'serve', '--data', data, '--listen', ADDRESS, '--http', 'off'];
  const server = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] });
  try {
    await once(server.stdout, 'data');
    await use();
  } finally {
    server.kill();
    await once(server, 'exit');
  }
}

async function fillStore() {
  const order = (id) => JSON.stringify({ id, tags: ['größe'], lines: [{ sku: 'a', quantity: -1 }] });
  waybill('config apply test/release/site.adl');
  waybill('acl set monitor --users watcher');
  waybill('event-log on');
  waybill('broker create other');
  waybill('territory create Europe');
  waybill(`--server other@${ADDRESS} territory join default@${ADDRESS}`);
  waybill('publish Store::Order --group tills --sequence 1', [1, 2, 3, 4].map(order).join('\n'));
  waybill(`--server other@${ADDRESS} publish Store::Order --group tills`, order('9223372036854775807'));

  const connection = connect(ADDRESS);
  await connection.service(MonitorService).pollTraces({});
  const billing = await connection.openClient({ id: 'billing' });
  const events = [];
  for await (const event of billing.consume({ limit: 5 })) events.push(event);
  await events[0].ack();
  await events[1].deadLetter('No such customer.');
  await billing.prepare('in doubt', (transaction) => {
    transaction.ack(events[2]);
    transaction.publish('Store::Order', { id: 6 });
  });
  await connection.close();

  waybill('queue insert billing Store::Order - --head', order(7));
  waybill('type field rename Store::Order tags labels');
}

/** Priorities, keys, history, a scheduled event, and a replay and a revocation that are both under way. */
async function fillDepot() {
  const parcel = (id) => JSON.stringify({ id, counts: { boxes: id }, notes: { fragile: [true] }, 'sent by': 'Åsa' });
  const publish = (id, flags) =>
    waybill(`publish Depot::Parcel --group depots --idempotency-field id ${flags}`, parcel(id));
  publish(1, '--priority 1');
  publish(2, '--priority 5');
  publish(3, '--priority 9');
  publish(4, '--delay 300d');

  // The van's queue has no room for all three.
  waybill('client subscribe van Depot::Parcel');
  waybill('queue replay van --since 1h --no-wait');

  const connection = connect(ADDRESS);
  const visitor = await connection.openClient({ id: 'visitor' });
  for await (const event of visitor.consume({ limit: 1 })) await visitor.prepare('held', (held) => held.ack(event));
  const sorter = await connection.openClient({ id: 'sorter' });
  for await (const event of sorter.consume({ limit: 1 }))
    await event.giveBack({ delayMs: 3_600_000, reason: 'Jammed.' });
  await connection.close();
  waybill('group remove visitors --can-subscribe Depot::Parcel --force --yes');

  const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey.export({ format: 'jwk' });
  mkdirSync(join(data, 'config'), { recursive: true });
  writeFileSync(join(data, 'config/keys.json'), JSON.stringify({ keys: [key] }));
  waybill('issuer create corp --url https://login.example.com --audience waybill --keys-file keys.json');
}

function record() {
  waybill(`backup ${target}/server.backup`);
  writeFileSync(`${target}/export.adl`, waybill('config export'));
  const lines = (command) => waybill(`${command} --json`).trim().split('\n');
  const shown = Object.fromEntries(SHOWN.map((command) => [command, lines(command).map((line) => JSON.parse(line))]));
  const recording = { address: ADDRESS, time: new Date().toISOString(), shown };
  // A delay runs on monotonic time, so its end is shown only to about a millisecond.
  const exact = (name, value) => (name === 'retryTime' ? undefined : value);
  writeFileSync(`${target}/shown.json`, `${JSON.stringify(recording, exact, 2)}\n`);
}

try {
  await withServer(() => fillStore().then(fillDepot));
  mkdirSync(target);
  await withServer(record);
  cpSync(data, `${target}/data`, { recursive: true, filter: (path) => !/^(LOG|OPTIONS)/.test(basename(path)) });
  runWith([], 'buf', ['build', 'proto', '--exclude-source-info', '--output', `${target}/api.binpb`]);
} finally {
  rmSync(data, { recursive: true });
}
