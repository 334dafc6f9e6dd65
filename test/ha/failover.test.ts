import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connect, type Connection } from '../../src/client/index.js';
import { defineNumbered, NUMBERED, span } from '../support/numbered-events.js';
import { spawnServer } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { check } from '../torture/checker.js';
import type { History } from '../torture/history.js';
import { consumeRecorded, publishRecorded } from '../torture/recording.js';
import { startPatroni } from './patroni.js';

let patroni: Awaited<ReturnType<typeof startPatroni>>;
let schemas = 0;
beforeAll(async () => void (patroni = await startPatroni()), 400_000);
afterAll(() => patroni?.stop());

/** A server that reaches each member of the database through a relay of its own. */
async function startServer(schema: string) {
  const relays = await Promise.all(patroni.ports.map(startRelay));
  const location = `postgres://waybill@${relays.map(({ port }) => `127.0.0.1:${port}`).join(',')}/postgres?schema=${schema}`;
  const server = await spawnServer({ location });
  const logged = (code: string) => server.program.output.stderr.includes(`"${code}"`);
  return Object.assign(server, { relays, logged });
}

type Server = Awaited<ReturnType<typeof startServer>>;

/** Three publishers and a consumer, through the SDK. */
async function startLoad(connection: Connection, history: History) {
  const confirmed = [0, 0, 0];
  let publishing = true;
  const published = Promise.all(
    confirmed.map(async (_, index) => {
      const client = await connection.openClient({ group: 'numbers', retryForMs: 110_000 });
      const publish = (n: number) => publishRecorded(history, client, NUMBERED, { publisher: `p${index}`, n });
      for (; publishing; confirmed[index] += 20)
        await Promise.all(span(confirmed[index], confirmed[index] + 19).map(publish));
    }),
  );
  const consumed = consumeRecorded(history, 'reader', (await connection.openClient({ id: 'reader' })).consume());
  return {
    /** Waits until every publisher has had many more events confirmed. */
    async progress() {
      const before = [...confirmed];
      const least = () => Math.min(...confirmed.map((count, index) => count - before[index]));
      await Promise.race([published, consumed, expect.poll(least, { timeout: 100_000 }).toBeGreaterThan(500)]);
    },
    async stopPublishing() {
      publishing = false;
      await published;
    },
  };
}

/** Checks the history of a queue that is read throughout, and of one that is read only at the end. */
async function underLoad(fault: (active: Server, standby: Server, progress: () => Promise<void>) => Promise<void>) {
  const schema = `ha_${++schemas}`;
  const active = await startServer(schema);
  const standby = await startServer(schema);
  await defineNumbered(active, 'reader', 'absent');
  const history: History = ['reader', 'absent'].map((queue) => ({ kind: 'subscribed', queue }));
  const connection = connect(`${active.address},${standby.address}`, { keepaliveMs: 1000, keepaliveTimeoutMs: 4000 });
  onTestFinished(() => connection.close());

  const { progress, stopPublishing } = await startLoad(connection, history);
  await progress();
  const coordinator = await connection.openClient({ id: 'writer' });
  await coordinator.prepare('in doubt', (transaction) => transaction.publish(NUMBERED, { n: 0, text: 'prepared' }));
  await fault(active, standby, progress);
  await progress();
  await stopPublishing();

  const recovered = await coordinator.recover();
  expect(recovered.map(({ info }) => info.externalId)).toEqual(['in doubt']);
  history.push({ kind: 'sent', publisher: 'prepared', n: 0 });
  await recovered[0].commit();
  history.push({ kind: 'confirmed', publisher: 'prepared', n: 0 });

  // The transaction's event is the last in each queue.
  void consumeRecorded(history, 'absent', (await connection.openClient({ id: 'absent' })).consume());
  const ends = () =>
    history.flatMap((entry) => (entry.kind === 'received' && entry.publisher === 'prepared' ? [entry.queue] : []));
  await expect.poll(() => new Set(ends()), { interval: 200 }).toEqual(new Set(['reader', 'absent']));
  expect(check(history)).toEqual([]);
  expect([active, standby].some((server) => server.logged('DATABASE_UNSAFE'))).toBe(false);
}

test('nothing is lost or queued twice when the active server is killed', () =>
  underLoad(async (active) => void (await active.kill())));

test('nothing is lost or queued twice when the active server freezes past its lease and then resumes', () =>
  underLoad(async (active, standby, progress) => {
    active.program.child.kill('SIGSTOP');
    await progress();
    expect(standby.logged('SERVER_ACTIVE')).toBe(true);
    active.program.child.kill('SIGCONT');
    await expect.poll(() => active.logged('LEASE_LOST')).toBe(true);
  }));

test('nothing is lost or queued twice when the active server is cut off from the database', () =>
  underLoad(async (active, _, progress) => {
    // It never learns that its last commit took effect, and its renewals arrive until it gives up.
    for (const relay of active.relays) relay.fault = 'lose replies';
    await progress();
    expect(active.logged('LEASE_LOST')).toBe(true);
    for (const relay of active.relays) relay.mend();
  }));

test('nothing is lost or queued twice when the PostgreSQL primary is killed', () =>
  underLoad(() => patroni.killPrimary()));
