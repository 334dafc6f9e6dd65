import { describe, expect, test } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { idsOf, startServer, startTerritory, take, tryCli } from './fixture.js';
import { RELEASES, TODAY } from './releases.js';

const FIRST = RELEASES[0];
const ORDER = 'Shop::Order';

describe(`beside ${FIRST.name},`, () => {
  test('a member gets a scheduled event when it is due and a keyed one once, and is sent neither field', async () => {
    const { paris, rome } = await startTerritory(TODAY, FIRST);
    const refused = await tryCli(TODAY, `--server ${paris.address} group set tills --idempotency-window 2h`);
    expect(refused.stderr).toContain('Rome');
    const romans = await rome.connect(TODAY).openClient({ group: 'tills' });
    for (const options of [{ delayMs: 1 }, { deliverAt: new Date() }, { idempotencyKey: 'key' }]) {
      await expect(romans.publish(ORDER, { id: 1 }, options)).rejects.toMatchObject({ reason: 'UNSUPPORTED' });
      const inTransaction = romans.transact((work) => work.publish(ORDER, { id: 1 }, options));
      await expect(inTransaction).rejects.toMatchObject({ reason: 'UNSUPPORTED' });
    }

    const desk = await rome.connect().openClient({ id: 'desk', group: 'desks' });
    await desk.subscribe({ type: ORDER });
    const till = await paris.connect().openClient({ group: 'tills' });
    const arrived = async () => (await till.publish(ORDER, { id: 1 }), desk.receive({ waitMs: 100 }));
    await expect.poll(async () => (await arrived()).length).toBeGreaterThan(0);
    await till.publishAll([
      { type: ORDER, body: { id: 3 }, envelope: { delayMs: 100 } },
      ...[2, 2].map((id) => ({ type: ORDER, body: { id }, envelope: { idempotencyKey: 'key' } })),
    ]);
    const seen: number[] = [];
    while (!seen.includes(3)) seen.push(...idsOf(await desk.receive({ waitMs: 1000 })));
    expect(seen.filter((id) => id !== 1)).toEqual([2, 3]);
  });

  test('its SDK gets a scheduled event, and it opens data until something is scheduled', async () => {
    const server = await startServer(TODAY);
    const numbered = { group: 'tills', producerId: 'relay', firstSequence: 1n, events: [{ type: ORDER }] };
    await server.connect().service(EventService).publish(numbered);
    await server.stop();
    await server.restartAs(FIRST);

    await server.restartAs(TODAY);
    await server.cli(`publish ${ORDER} --group tills --delay 50ms`, { stdin: '{"id": 2}' });
    expect(idsOf(await take(await server.connect(FIRST).openClient({ id: 'billing' }), 1))).toEqual([2]);
    await server.stop();
    await expect(server.restartAs(FIRST)).rejects.toThrow('format 2');
  });
});
