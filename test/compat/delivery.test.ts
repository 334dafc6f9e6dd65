import { describe, expect, test } from 'vitest';
import { idsOf, startServer, startTerritory, take, tryCli } from './fixture.js';
import { RELEASES, TODAY } from './releases.js';

const FIRST = RELEASES[0];
const ORDER = 'Shop::Order';

describe(`beside ${FIRST.name},`, () => {
  test("today's SDK keeps a key's order when a handler throws, and refuses to send a priority", async () => {
    const connection = (await startServer(FIRST)).connect(TODAY);
    const till = await connection.openClient({ group: 'tills' });
    await expect(till.publish(ORDER, { id: 1 }, { priority: 9 })).rejects.toMatchObject({ reason: 'UNSUPPORTED' });
    await Promise.all([1, 2, 3].map((id) => till.publish(ORDER, { id }, { orderingKey: 'key' })));
    const seen: number[] = [];
    const billing = await connection.openClient({ id: 'billing' });
    const handler = ({ fields }: { fields: object }) => {
      if (seen.push(Number((fields as { id: string }).id)) === 2) throw new Error('Not now.');
    };
    void billing.handle(handler, { concurrency: 4 });
    await expect.poll(() => seen).toEqual([1, 2, 2, 3]);
  });

  test('its SDK gets events by priority, and a transaction of its that fails counts once', async () => {
    const server = await startServer(TODAY);
    await server.cli('group set desks --priorities on');
    const till = await server.connect().openClient({ group: 'tills' });
    await Promise.all([1, 9].map((id) => till.publish(ORDER, { id }, { priority: id })));
    const billing = await server.connect(FIRST).openClient({ id: 'billing' });
    const events = await take(billing, 2);
    expect(idsOf(events)).toEqual([9, 1]);
    await expect(billing.transact((work) => (work.ack(events[1]), work.publish('No::Such', {})))).rejects.toThrow();
    expect((await server.cli('queue browse billing')).json()[0]).toMatchObject({ envelope: { failures: 1 } });
  });

  test('a peer is forwarded an event without its priority, and keeps the territory from turning priorities on', async () => {
    const { paris, rome } = await startTerritory(TODAY, FIRST);
    const refused = await tryCli(TODAY, `--server ${paris.address} group set desks --priorities on`);
    expect(refused.stderr).toContain('Rome');
    const desk = await rome.connect().openClient({ id: 'desk', group: 'desks' });
    await desk.subscribe({ type: ORDER });
    const till = await paris.connect().openClient({ group: 'tills' });
    const arrived = async () => (await till.publish(ORDER, { id: 1 }, { priority: 9 }), desk.receive({ waitMs: 100 }));
    await expect.poll(arrived).toHaveLength(1);
  });

  test('it opens data that has reasons, and refuses data that has a priority', async () => {
    const server = await startServer(TODAY);
    await server.cli(`publish ${ORDER} --group tills`, { stdin: '{"id": 1}' });
    const [event] = await take(await server.connect().openClient({ id: 'billing' }), 1);
    await event.giveBack({ delayMs: 0, reason: 'Not now.' });
    await server.stop();
    await server.restartAs(FIRST);
    expect((await server.cli('queue browse billing')).json()).toMatchObject([{ envelope: { failures: 1 } }]);

    await server.restartAs(TODAY);
    await server.cli(`publish ${ORDER} --group tills --priority 9`, { stdin: '{"id": 2}' });
    await server.stop();
    await expect(server.restartAs(FIRST)).rejects.toThrow('format 2');
  });
});
