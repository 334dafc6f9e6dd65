// Records what a release promises to keep, in test/release/VERSION/: a data folder and a backup with every kind of
// record, an export, what the CLI printed of that data, and the API's descriptors. Run `npm run build` first.
import { execFileSync, spawn } from 'node:child_process';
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
const SHOWN = ['queue browse billing', 'queue browse morgue', 'event-log list', 'transaction list', 'client list'];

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

async function fill() {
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

function record() {
  waybill(`backup ${target}/server.backup`);
  writeFileSync(`${target}/export.adl`, waybill('config export'));
  const lines = (command) => waybill(`${command} --json`).trim().split('\n');
  const shown = Object.fromEntries(SHOWN.map((command) => [command, lines(command).map((line) => JSON.parse(line))]));
  writeFileSync(`${target}/shown.json`, `${JSON.stringify({ address: ADDRESS, shown }, null, 2)}\n`);
}

try {
  await withServer(fill);
  mkdirSync(target);
  await withServer(record);
  cpSync(data, `${target}/data`, { recursive: true, filter: (path) => !/^(LOG|OPTIONS)/.test(basename(path)) });
  runWith([], 'buf', ['build', 'proto', '--exclude-source-info', '--output', `${target}/api.binpb`]);
} finally {
  rmSync(data, { recursive: true });
}
