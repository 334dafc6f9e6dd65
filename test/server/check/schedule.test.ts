// These run on each storage engine.
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { EventService, Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { ScheduleService } from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import { systemClock } from '../../../src/base/clock.js';
import { restore } from '../../../src/server/backup/restore.js';
import { checkData } from '../../../src/server/check/check.js';
import { range } from '../../../src/store/keys.js';
import { FakeClock } from '../../support/fake-clock.js';
import { order, startShop } from '../../support/messaging.js';
import { startServer } from '../../support/server.js';
import { collect } from '../../support/shop.js';
import { temporaryLocation, temporaryStorage } from '../../support/storage.js';
import { newPath } from '../backup/site.js';

const log = { info() {}, warning() {}, alert() {} };
const job = { clock: systemClock, log, signal: new AbortController().signal, onProgress() {} };
const later = (id: number) => order(id, { delay: durationFromMs(1000 * id), idempotencyKey: `key-${id}` });

test('a backup has the schedule and the keys, and a salvage keeps all of them that is sound', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const { firstEventId } = await shop.publish([1, 2, 3].map(later));
  const [backup, name] = [newPath(), `broker-${shop.server.broker.id}`];
  expect(await shop.server.cli(['backup', backup])).toMatchObject({ status: 0 });
  await shop.server.stop();
  const { location } = shop.server;
  expect((await checkData(location, undefined, job)).findings).toEqual([]);

  const storage = await temporaryStorage({ location });
  const store = await storage.open(name, { create: false });
  const last = (await collect(store.scan(range('parcel')))).at(-1)!;
  await store.write([
    { kind: 'put', key: last.key, value: last.value.subarray(0, -3) },
    { kind: 'deleteRange', range: range('parcelAddress') },
  ]);
  await storage.close();
  const [restored, salvaged] = [temporaryLocation(), temporaryLocation()];
  expect((await restore(backup, restored, job)).header.storeFormat).toBe(2);
  expect((await checkData(location, salvaged, job)).findings).toMatchObject([
    { text: expect.stringContaining('is malformed') },
    { queue: '#schedule', lostEvents: 1 },
    { text: expect.stringContaining('0 addresses') },
  ]);
  expect((await checkData(salvaged, undefined, job)).findings).toEqual([]);

  for (const [place, left] of [
    [restored, 2],
    [salvaged, 1],
  ] as const) {
    const clock = new FakeClock();
    const server = await startServer({ location: place, clock });
    const { result } = await server.service(EventService).publish({ group: 'tills', events: [later(2)] });
    expect(result!.outcomes).toEqual([Outcome.DUPLICATE]);
    const { cancelled } = await server.service(ScheduleService).cancelScheduledEvents({ eventIds: [firstEventId] });
    expect([cancelled, server.broker.schedule.totals.length]).toEqual([[firstEventId], left]);
    clock.advance(3000);
    await expect.poll(() => server.broker.clients.get('desk').queue.length).toBe(left);
  }
});
