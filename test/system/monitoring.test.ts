import { spawn } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { blocksUnder, expectShown, runDocumented } from '../support/documented.js';
import { startServer } from '../support/server.js';

const PAGE = 'docs/monitoring.md';

async function startAsDocumented() {
  const { address } = await startServer();
  await runDocumented(blocksUnder(PAGE, 'Monitoring', 'sh')[0], address);
  return address;
}

/** Starts a command that runs until it is stopped, and returns a way to read what it has printed. */
function startWatching(command: string, address: string) {
  const child = spawn('bash', ['-c', `exec ${command.replace('127.0.0.1:6849', address)}`]);
  onTestFinished(() => void child.kill());
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  return () => output;
}

test('grpcurl alone watches both streams, as the manual says', async () => {
  const address = await startAsDocumented();
  const [watchTraces, watchActivity, traffic] = blocksUnder(PAGE, 'With grpcurl', 'sh');
  const [traces, activity] = [watchTraces, watchActivity].map((command) => startWatching(command, address));
  const patiently = { timeout: 30_000 };
  for (const output of [traces, activity]) await expect.poll(output, patiently).toMatch(/next_?number/i);
  await runDocumented(traffic, address);
  await expect.poll(traces, patiently).toMatch(/TRACE_KIND_PUBLISH.*TRACE_KIND_ENQUEUE.*TRACE_KIND_RECEIVE/s);
  await expect.poll(activity, patiently).toMatch(/CLIENT_ACTION_CONNECTED.*CLIENT_ACTION_DISCONNECTED/s);
});

test("the manual's explanation and subscription work as shown", async () => {
  const address = await startAsDocumented();
  const run = (heading: string) => runDocumented(blocksUnder(PAGE, heading, 'sh')[0], address);
  expectShown(await run('Explain'), blocksUnder(PAGE, 'Explain', 'text')[0]);
  expect((await run('As events')).match(/"type":"Broker::Trace::Unclaimed"/g)).toHaveLength(2);
});
