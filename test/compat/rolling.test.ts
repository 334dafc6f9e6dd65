import { describe, expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../bench/systems/postgres.js';
import type { Connection } from '../../src/client/index.js';
import { sdkOf, startServer, startTerritory } from './fixture.js';
import { RELEASES, TODAY } from './releases.js';

const IN_FLIGHT = 20;

/** Programs that go on through every restart: at each connection, a publisher and a consumer of all that any publishes. */
async function startLoad(connections: Connection[]) {
  const subscriptions = [{ type: 'Shop::Invoice' }];
  const failures: unknown[] = [];
  const fail = (error: unknown) => void failures.push(error);
  const consumers = await Promise.all(
    connections.map(async (connection, index) => {
      const client = await connection.openClient({ id: `reader-${index}`, group: 'desks', subscriptions });
      /** For each publisher, the numbers in the order in which their events first came. */
      const received = connections.map((): number[] => []);
      const eventIds = new Set<string>();
      async function consume() {
        for await (const event of client.consume()) {
          const { eventId, trackId } = event.envelope;
          // An event may come again after a restart. One that was queued twice would have two ids.
          if (!eventIds.has(eventId)) received[Number(trackId)].push(Number(event.fields.id));
          eventIds.add(eventId);
          event.ack();
        }
      }
      consume().catch(fail);
      return received;
    }),
  );

  let stopping = false;
  onTestFinished(() => void (stopping = true));
  const confirmed = connections.map(() => 0);
  const publishing = connections.map(async (connection, index) => {
    const client = await connection.openClient({ id: `writer-${index}`, group: 'desks', retryForMs: 100_000 });
    const publish = (_, at: number) =>
      client.publish('Shop::Invoice', { id: confirmed[index] + at }, { trackId: `${index}` });
    for (; !stopping; confirmed[index] += IN_FLIGHT) await Promise.all(Array.from({ length: IN_FLIGHT }, publish));
  });
  const published = Promise.all(publishing).catch(fail);
  async function reach(counts: number[]) {
    const arrived = () => consumers.every((received) => received.every(({ length }, index) => length >= counts[index]));
    await expect.poll(() => failures.at(0) ?? arrived(), { timeout: 60_000 }).toBe(true);
  }
  return {
    /** Resolves once every consumer has events that each publisher sent after this call. */
    flows: () => reach(confirmed.map((count) => count + 3 * IN_FLIGHT)),
    /** Checks that every consumer has got each confirmed event once, in order. */
    async finish() {
      stopping = true;
      await published;
      await reach(confirmed);
      const all = confirmed.map((length) => Array.from({ length }, (_, id) => id));
      expect(consumers).toEqual(connections.map(() => all));
    },
  };
}

// These are the steps of docs/upgrading.md. The programs use the old release's SDK throughout.
describe.each(RELEASES)('a rolling upgrade from $name under load, and the way back, lose nothing', (old) => {
  test('in a territory', async () => {
    const { paris, rome } = await startTerritory(old, old);
    const load = await startLoad([paris.connect(), rome.connect()]);
    await load.flows();
    for (const build of [TODAY, old]) {
      for (const server of [paris, rome]) {
        expect((await server.stop()).status).toBe(0);
        await server.restartAs(build);
        await load.flows();
      }
    }
    await load.finish();
  }, 300_000);

  test('in a pair on PostgreSQL', async () => {
    const { url: location, stop } = await startPostgres();
    onTestFinished(stop);
    let active = await startServer(old, { location });
    let standby = await startServer(old, { location, shop: false });
    const connection = sdkOf(old).connect(`${active.address},${standby.address}`);
    onTestFinished(() => connection.close());
    const load = await startLoad([connection]);
    await load.flows();
    for (const build of [TODAY, old]) {
      await standby.stop();
      await standby.restartAs(build);
      expect((await active.stop()).status).toBe(0);
      await load.flows();
      await active.restartAs(build);
      [active, standby] = [standby, active];
    }
    await load.finish();
  }, 300_000);
});
