import { readdirSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hasReason } from '../../src/base/errors.js';
import { defineNumbered, numberReader, publishNumbers, span } from '../support/numbered-events.js';
import { type SpawnedServer, spawnServer, spawnWaybill } from '../support/process.js';

const ON_ROCKSDB = !process.env.WAYBILL_TEST_STORE;
const BATCH = 7;

/** One publisher and one consumer, who check all that they see against all that the server has ever confirmed to them. */
class Traffic {
  published = 0;
  private acknowledged = 0;
  /** The last of the events whose acknowledgement was sent, whether or not it was confirmed. */
  private sent = 0;

  constructor(private readonly server: SpawnedServer) {}

  /** Runs until the server dies, or kills it once it has confirmed so many calls. */
  async runUntilKilled(calls = Infinity) {
    const confirmed = () => void (--calls === 0 && this.server.kill());
    const untilDeath = (error: unknown) => {
      if (!hasReason(error, 'UNREACHABLE')) throw error;
    };
    await Promise.all([this.publish(confirmed).catch(untilDeath), this.consume(confirmed).catch(untilDeath)]);
    expect((await this.server.program.exited).signal).toBe('SIGKILL');
  }

  /** Checks both queues: the one that was consumed, and one that was not. */
  async check() {
    const untouched = await numberReader(this.server, 'absent').drain();
    expect([this.published, this.published + BATCH]).toContain(untouched.length);
    expect(untouched).toEqual(span(1, untouched.length));
    const rest = await numberReader(this.server, 'reader').drain();
    expect([this.acknowledged, this.sent]).toContain(untouched.length - rest.length);
    expect(rest).toEqual(untouched.slice(untouched.length - rest.length));
  }

  /** After a kill, it starts with the batch that was in doubt. */
  private async publish(confirmed: () => void) {
    for (;;) {
      await publishNumbers(this.server, this.published + 1, this.published + BATCH, 'x'.repeat(200));
      this.published += BATCH;
      confirmed();
    }
  }

  private async consume(confirmed: () => void) {
    const reader = numberReader(this.server, 'reader');
    for (;;) {
      const { numbers, acknowledge } = await reader.receive({ maxEvents: 5, wait: true });
      if (numbers.length === 0) continue;
      expect([this.acknowledged, this.sent]).toContain(numbers[0] - 1);
      expect(numbers).toEqual(span(numbers[0], numbers.at(-1)!));
      [this.acknowledged, this.sent] = [numbers[0] - 1, numbers.at(-1)!];
      await acknowledge();
      this.acknowledged = this.sent;
      confirmed();
    }
  }
}

async function serverWithTraffic() {
  const server = await spawnServer();
  await defineNumbered(server, 'reader', 'absent');
  return { server, traffic: new Traffic(server) };
}

test('kills at each point around the commit lose no event, revive no acknowledgement and keep order', async () => {
  const { server, traffic } = await serverWithTraffic();
  const points = [
    'before-commit',
    ...(ON_ROCKSDB ? ['before-sync', 'before-mark'] : []),
    'after-commit',
    'engine-before-apply',
  ];
  for (const [index, point] of points.entries()) {
    const before = traffic.published;
    await server.restart({ env: { WAYBILL_CRASH_AT: `${point}:${40 + index}` } });
    await traffic.runUntilKilled();
    expect(traffic.published).toBeGreaterThan(before);
  }
  await server.restart();
  await traffic.check();
});

test('kills at random moments lose no event, revive no acknowledgement and keep order', async () => {
  const { server, traffic } = await serverWithTraffic();
  for (const calls of fc.sample(fc.noBias(fc.integer({ min: 1, max: 60 })), 4)) {
    await traffic.runUntilKilled(calls);
    await server.restart();
  }
  await traffic.check();
});

test.runIf(ON_ROCKSDB)("a server whose Broker's log is cut says so and does not start", async () => {
  const server = await spawnServer();
  await defineNumbered(server, 'reader');
  await publishNumbers(server, 1, 100);
  await server.kill();
  const files = readdirSync(server.location, { recursive: true, encoding: 'utf8' });
  const log = join(
    server.location,
    files.find((name) => /^broker.*\.log$/.test(name))!,
  );
  const size = Math.floor(statSync(log).size / 2);
  truncateSync(log, size);

  const flags = ['--data', server.location, '--listen', '127.0.0.1:0', '--http', 'off'];
  const { status, stderr } = await spawnWaybill(['serve', ...flags]).exited;
  expect(status).not.toBe(0);
  expect(stderr).toContain('a log is cut or missing');
  expect(statSync(log).size).toBe(size);
});
