import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { hasReason } from '../../src/base/errors.js';
import { MiB } from '../../src/base/limits.js';
import { ALL_KEYS } from '../../src/store/keys.js';
import { numbers, put, remove, upTo } from '../store/records.js';
import { defineNumbered, NUMBERED, numberReader, publishNumbers, span } from '../support/numbered-events.js';
import { spawnServer } from '../support/process.js';
import { temporaryStorage } from '../support/storage.js';
import { smallDisk } from './small-disk.js';

const LARGE = { text: 'x'.repeat(500_000), perCall: 2 };
const SMALL = { text: 'x'.repeat(1000), perCall: 1000 };

test('a disk is filled and emptied five times, across kills, and never runs out', async () => {
  const disk = smallDisk(320);
  const leastFree = disk.watch();
  const server = await spawnServer({ location: disk.folder, args: ['--disk-reserve', '32MiB'] });
  const clients = server.service(ClientService);
  await defineNumbered(server, 'reader');
  const emptyFree = disk.freeMebibytes();
  let confirmed = 0;

  /** Publishes until the server refuses, and returns the numbers that it confirmed. */
  async function fill({ text, perCall }: typeof LARGE) {
    await expect.poll(disk.freeMebibytes).toBeGreaterThan(emptyFree - 30);
    const first = confirmed + 1;
    const publish = () => publishNumbers(server, confirmed + 1, confirmed + perCall, text);
    await expect.poll(publish).toBeDefined();
    try {
      for (confirmed += perCall; ; confirmed += perCall) await publish();
    } catch (error) {
      if (!hasReason(error, 'STORAGE_FULL')) throw error;
    }
    expect((confirmed - first) * text.length).toBeGreaterThan(50 * MiB);
    return span(first, confirmed);
  }
  const drain = () => numberReader(server, 'reader').drain();

  let queued = await fill(LARGE);
  expect(await drain()).toEqual(queued);

  queued = await fill(SMALL);
  await server.restart();
  expect(await drain()).toEqual(queued);

  await fill(LARGE);
  await clients.clearClientQueue({ clientId: 'reader' });

  await fill(SMALL);
  await clients.deleteClient({ clientId: 'reader' });
  await server.restart();
  await clients.createClient({ client: { id: 'reader', group: 'numbers', subscriptions: [{ type: NUMBERED }] } });

  queued = await fill(LARGE);
  const reader = numberReader(server, 'reader');
  const taken: number[] = [];
  while (taken.length < queued.length / 2) {
    const { numbers: received, acknowledge } = await reader.receive();
    await acknowledge();
    taken.push(...received);
  }
  await server.restart();
  expect([...taken, ...(await drain())]).toEqual(queued);

  await fill(LARGE);
  expect(leastFree()).toBeGreaterThan(16);
});

test('on a disk that something else has nearly filled, a compaction waits until its result fits', async ({
  signal,
}) => {
  const disk = smallDisk(400);
  const store = await (await temporaryStorage({ location: disk.folder })).open('a', { create: true });
  const value = randomBytes(MiB);
  for (const n of upTo(120)) await store.write([put(n, value)]);
  await store.reclaim(ALL_KEYS);
  disk.leave(45);
  const leastFree = disk.watch();

  const [even, odd] = [0, 1].map((rest) => upTo(120).filter((n) => n % 2 === rest));
  await store.write(even.map(remove));
  await store.reclaim(ALL_KEYS);
  expect(await numbers(store)).toEqual(odd);

  // A backup's snapshot keeps what is deleted after it, so that would be written again too.
  const snapshot = await store.snapshot();
  await store.write(odd.slice(5).map(remove));
  await store.reclaim(ALL_KEYS);
  await snapshot.close();
  expect(disk.freeMebibytes()).toBeLessThan(70);
  expect(leastFree()).toBeGreaterThan(16);

  const writing = (async () => {
    while (disk.freeMebibytes() < 140 && !signal.aborted) await store.write([put(1)]);
  })();
  await expect.poll(() => store.reclaim(ALL_KEYS).then(disk.freeMebibytes)).toBeGreaterThan(140);
  await writing;
  expect(await numbers(store)).toEqual(odd.slice(0, 5));
});

test('each store leaves room for the compactions of the others on its disk', async () => {
  const storage = await temporaryStorage({ location: smallDisk(400).folder });
  const [idle, busy] = [await storage.open('a', { create: true }), await storage.open('b', { create: true })];
  const needed = async () => (await idle.usage()).diskNeededBytes!;
  const before = await needed();
  for (const n of upTo(40)) await busy.write([put(n, randomBytes(MiB))]);
  // What a running flush has written counts as room that is already taken.
  await expect.poll(() => busy.usage().then(needed)).toBeGreaterThan(before + 39 * MiB);
  await busy.close();
  expect(await needed()).toBeLessThan(before + MiB);
});
