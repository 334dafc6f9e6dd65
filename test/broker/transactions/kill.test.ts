import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { connect, type WaybillClient, WaybillError } from '../../../src/client/index.js';
import { type SpawnedServer, spawnServer } from '../../support/process.js';

const CONFIG = `
  eventtype In { int n; }
  eventtype Out { int n; }
  clientgroup "all" { canPublish = { In, Out }; canSubscribe = { In, Out }; }
  client "worker" { group = "all"; subscription In { } }
  client "results" { group = "all"; subscription Out { } }`;

function connected(server: SpawnedServer) {
  const waybill = connect(server.address);
  onTestFinished(() => waybill.close());
  return waybill;
}

async function pipeline(inputs: number, env?: Record<string, string>) {
  const server = await spawnServer({ env });
  expect((await server.cli('config apply -', { stdin: CONFIG })).stderr).toBe('');
  const feeder = await connected(server).openClient({ group: 'all' });
  await feeder.publishAll(Array.from({ length: inputs }, (_, n) => ({ type: 'In', body: { n } })));
  await feeder.close();
  return server;
}

async function numbersFor(server: SpawnedServer, id: string) {
  const client = await connected(server).openClient({ id });
  const numbers = [];
  for (let events; (events = await client.receive({ max: 1000 })).length > 0;)
    numbers.push(...events.map(({ fields }) => fields.n));
  await client.close();
  return numbers;
}

test.each([
  ['before-prepare', 'commit', false, 'aborted'],
  ['after-prepare', 'commit', true, 'committed'],
  ['before-commit', 'commit', true, 'committed'],
  ['after-commit', 'commit', false, 'committed'],
  ['before-abort', 'abort', true, 'aborted'],
  ['after-abort', 'abort', false, 'aborted'],
] as const)(
  'killed %s, a transaction meant to %s is whole (found again: %s)',
  async (point, decision, found, outcome) => {
    const server = await pipeline(2, { WAYBILL_CRASH_AT: `transaction-${point}` });
    const worker = await connected(server).openClient({ id: 'worker' });
    const events = await worker.receive({ max: 2 });
    const twoPhases = async () => {
      const prepared = await worker.prepare('xid', (transaction) => {
        transaction.ack(...events);
        for (const { fields } of events) transaction.publish('Out', fields);
      });
      await prepared[decision]();
    };
    await expect(twoPhases()).rejects.toMatchObject({ reason: 'UNREACHABLE' });
    expect((await server.program.exited).signal).toBe('SIGKILL');
    await worker.close();
    await server.restart();

    const recoverer = await connected(server).openClient({ id: 'worker' });
    const recovered = await recoverer.recover('xid');
    expect(recovered).toHaveLength(found ? 1 : 0);
    for (const prepared of recovered) await prepared[decision]();
    await recoverer.close();
    const [left, results] = [await numbersFor(server, 'worker'), await numbersFor(server, 'results')];
    expect({ left, results }).toEqual(
      outcome === 'committed' ? { left: [], results: [0, 1] } : { left: [0, 1], results: [] },
    );
  },
);

test('a consume-and-publish pipeline that is killed at random yields each result exactly once, in order', async () => {
  const inputs = 300;
  const server = await pipeline(inputs);
  const kills = fc.sample(fc.record({ after: fc.integer({ min: 10, max: 50 }), turns: fc.nat(40) }), 5);

  async function work(worker: WaybillClient, onEach: (count: number) => void) {
    let count = 0;
    for (let events; (events = await worker.receive({ max: 7 })).length > 0;) {
      for (const event of events) {
        onEach(++count);
        await worker.transact((transaction) => {
          transaction.ack(event);
          transaction.publish('Out', event.fields);
        });
      }
    }
  }

  for (const { after, turns } of kills) {
    const worker = await connected(server).openClient({ id: 'worker' });
    // Or it would wait for the server to come back.
    void server.program.exited.then(() => worker.close());
    const killSoon = (left: number) => void (left === 0 ? server.kill() : setImmediate(killSoon, left - 1));
    const failure = await work(worker, (count) => count === after && killSoon(turns)).catch((error) => error);
    expect(failure).toBeInstanceOf(WaybillError);
    await worker.close();
    await server.restart();
  }
  const worker = await connected(server).openClient({ id: 'worker' });
  await work(worker, () => {});
  expect(await numbersFor(server, 'results')).toEqual([...Array(inputs).keys()]);
});

test('when the work of a transaction throws, nothing is published and its events come again', async () => {
  const server = await pipeline(1);
  const worker = await connected(server).openClient({ id: 'worker' });
  const [event] = await worker.receive();
  const failing = worker.transact((transaction) => {
    transaction.ack(event);
    transaction.publish('Out', { n: 1 });
    throw new Error('no stock');
  });
  await expect(failing).rejects.toThrow('no stock');
  expect([(await worker.receive())[0].redeliveryCount, await numbersFor(server, 'results')]).toEqual([1, []]);
});

test('a client that is reconnecting recovers its transactions once it is back', async () => {
  const server = await pipeline(0);
  const worker = await connected(server).openClient({ id: 'worker' });
  await worker.prepare('xid', (transaction) => transaction.publish('Out', { n: 1 }));
  await server.kill();
  await expect.poll(() => worker.state).toBe('reconnecting');
  const recovering = worker.recover();
  await server.restart();
  await (await recovering)[0].commit();
  expect(await numbersFor(server, 'results')).toEqual([1]);
});
