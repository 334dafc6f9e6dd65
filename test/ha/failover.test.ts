import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { defineNumbered, NUMBERED, numberReader, span } from '../support/numbered-events.js';
import { spawnServer } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { startPatroni } from './patroni.js';

let patroni: Awaited<ReturnType<typeof startPatroni>>;
let schemas = 0;
beforeAll(async () => void (patroni = await startPatroni()), 400_000);
afterAll(() => patroni?.stop());

/** A server that reaches each member of the database through a relay of its own. */
async function startServer(schema: string) {
  const relays = await Promise.all(patroni.ports.map(startRelay));
  const location = `postgres://waybill@${relays.map(({ port }) => `127.0.0.1:${port}`).join(',')}/postgres?schema=${schema}`;
  const server = await spawnServer({ location, args: ['--store', location] });
  const logged = (code: string) => server.program.output.stderr.includes(`"${code}"`);
  return Object.assign(server, { relays, logged });
}

type Server = Awaited<ReturnType<typeof startServer>>;

/** Publishes, consumes and prepares through the SDK, and checks afterwards what a queue that nobody read has collected. */
async function underLoad(fault: (active: Server, standby: Server, progress: () => Promise<void>) => Promise<void>) {
  const schema = `ha_${++schemas}`;
  const active = await startServer(schema);
  const standby = await startServer(schema);
  await defineNumbered(active, 'reader', 'absent');
  const connection = connect(`${active.address},${standby.address}`, { keepaliveMs: 1000, keepaliveTimeoutMs: 4000 });
  onTestFinished(() => connection.close());

  const publisher = await connection.openClient({ group: 'numbers', retryForMs: 110_000 });
  let confirmed = 0;
  let publishing = true;
  const published = (async () => {
    for (; publishing; confirmed += 50) {
      await Promise.all(span(confirmed + 1, confirmed + 50).map((n) => publisher.publish(NUMBERED, { n })));
    }
  })();
  const consumer = (await connection.openClient({ id: 'reader' })).consume();
  let seen = 0;
  let acknowledged = 0;
  const consumed = (async () => {
    for await (const event of consumer) {
      const n = event.fields.n as number;
      if (n <= acknowledged || n > seen + 1)
        throw new Error(`${n} came after ${seen}, with ${acknowledged} acknowledged`);
      seen = Math.max(seen, n);
      event.ack().then(
        () => (acknowledged = Math.max(acknowledged, n)),
        () => {},
      );
    }
  })();
  const progress = async () => {
    const goal = confirmed + 1000;
    await Promise.race([
      published,
      consumed,
      expect.poll(() => acknowledged, { timeout: 100_000 }).toBeGreaterThan(goal),
    ]);
  };

  await progress();
  const coordinator = await connection.openClient({ id: 'writer' });
  await coordinator.prepare('in doubt', (transaction) => transaction.publish(NUMBERED, { n: -1 }));
  await fault(active, standby, progress);
  await progress();
  publishing = false;
  await published;
  await expect.poll(() => seen).toBe(confirmed);
  await consumer.close();
  await consumed;
  const recovered = await coordinator.recover();
  expect(recovered.map(({ info }) => info.externalId)).toEqual(['in doubt']);
  await recovered[0].commit();
  expect(await numberReader(connection, 'absent').drain()).toEqual([...span(1, confirmed), -1]);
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
