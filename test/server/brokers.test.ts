import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { setBrokerSettings } from '../../src/server/brokers.js';
import { openStorage } from '../../src/store/engines.js';
import { FakeClock } from '../support/fake-clock.js';
import { spawnServer } from '../support/process.js';
import { startServer } from '../support/server.js';
import { temporaryLocation, temporaryStorage } from '../support/storage.js';
import { withSubscribers } from './traffic.js';

const names = async (brokers) =>
  (await brokers.listBrokers({})).brokers.map(({ name, isDefault }) => (isDefault ? `${name}*` : name));

/** A server on real storage, in which a test can lose the answer to a write, and keep stores from opening. */
async function withFaults() {
  const faults = { loseAnswerOf: '', refuseOpen: false };
  const [clock, location] = [new FakeClock(), temporaryLocation()];
  const server = await startServer({
    clock,
    location,
    async openStorage(log) {
      const storage = await openStorage(location, log);
      const open = storage.open.bind(storage);
      storage.open = async (name, options) => {
        if (faults.refuseOpen) throw new WaybillError('STORE_FAILED', 'The disk is away.');
        const store = await open(name, options);
        const write = store.write.bind(store);
        let broken = false;
        store.write = async (writes) => {
          if (!broken) await write(writes);
          if (faults.loseAnswerOf && name.startsWith(faults.loseAnswerOf)) [broken, faults.loseAnswerOf] = [true, ''];
          if (broken) throw new WaybillError('COMMIT_UNKNOWN', 'The sync failed.');
        };
        return store;
      };
      return storage;
    },
  });
  return { server, faults, clock, brokers: server.service(BrokerService) };
}

test('Brokers, their settings and the default outlive a restart', async () => {
  const server = await startServer({ firstBroker: 'Broker #1' });
  const brokers = server.service(BrokerService);
  expect(await names(brokers)).toEqual(['Broker #1*']);
  const { broker } = await brokers.createBroker({
    name: '..',
    settings: { description: 'Dots', maxEventBytes: 99n },
    makeDefault: true,
  });
  await brokers.updateBroker({
    settings: { description: 'ignored', maxStoredBytes: 5000n },
    updateMask: { paths: ['max_stored_bytes'] },
  });

  await server.restart();
  expect(await names(brokers)).toEqual(['..*', 'Broker #1']);
  expect(await brokers.getBroker({})).toMatchObject({
    broker,
    settings: { description: 'Dots', maxEventBytes: 99n, maxStoredBytes: 5000n },
  });
  await brokers.setDefaultBroker({ name: 'Broker #1' });
  expect(await names(brokers)).toEqual(['..', 'Broker #1*']);
  await brokers.setDefaultBroker({ none: true });
  await expect(brokers.getBroker({})).rejects.toMatchObject({
    reason: 'BROKER_NOT_FOUND',
    message: expect.stringContaining('no default'),
  });
});

test('a refused request leaves no Broker and no store behind', async () => {
  const server = await startServer();
  const brokers = server.service(BrokerService);
  const stores = await server.server.storage.list();
  const reasonOf = (call: Promise<unknown>) =>
    call.then(
      () => 'taken',
      ({ reason }) => reason,
    );
  expect(await reasonOf(brokers.createBroker({ name: 'default' }))).toBe('BROKER_EXISTS');
  expect(await reasonOf(brokers.createBroker({ name: 'a/b' }))).toBe('INVALID_NAME');
  expect(await reasonOf(brokers.createBroker({}))).toBe('INVALID_NAME');
  await expect(brokers.createBroker({ name: 'big', settings: { maxEventBytes: 2n ** 40n } })).rejects.toThrow(
    /max_event_bytes/,
  );
  expect(await reasonOf(brokers.setDefaultBroker({}))).toBe('INVALID_ARGUMENT');
  expect(await reasonOf(brokers.setDefaultBroker({ name: 'none' }))).toBe('BROKER_NOT_FOUND');
  expect(await reasonOf(brokers.updateBroker({ settings: {} }))).toBe('INVALID_ARGUMENT');
  expect(await reasonOf(brokers.deleteBroker({}))).toBe('INVALID_ARGUMENT');
  expect(await names(brokers)).toEqual(['default*']);
  expect(await server.server.storage.list()).toEqual(stores);
});

test('of changes made at once, none undoes another and a name is given once', async () => {
  const brokers = (await startServer()).service(BrokerService);
  const outcomes = await Promise.allSettled([
    brokers.createBroker({ name: 'twin' }),
    brokers.createBroker({ name: 'twin' }),
    brokers.updateBroker({ settings: { description: 'both' }, updateMask: { paths: ['description'] } }),
    brokers.updateBroker({ settings: { eventLogging: true }, updateMask: { paths: ['event_logging'] } }),
  ]);
  expect(outcomes.filter(({ status }) => status === 'rejected')).toMatchObject([
    { reason: { reason: 'BROKER_EXISTS' } },
  ]);
  expect((await brokers.getBroker({})).settings).toMatchObject({ description: 'both', eventLogging: true });
});

test('settings that change while a file is being applied are kept, and so are those of the file', async () => {
  const server = await startServer();
  const broker = server.server.brokers.get('');
  let update;
  // By then the file's settings have been merged with those of before.
  vi.spyOn(broker.eventLog, 'prepare').mockImplementationOnce(() => {
    return (update = setBrokerSettings(broker, (current) => ({ ...current, eventLogging: true })));
  });
  const text = JSON.stringify({ broker: { settings: { description: 'both' }, clientGroups: [{ name: 'billing' }] } });
  await server.service(ConfigService).applyConfig({ file: { name: 'broker.json', text } });
  await update;
  expect(broker.settings.current).toMatchObject({ description: 'both', eventLogging: true });
});

test('each Broker counts its own events, and a token finds its Broker', async () => {
  const server = await startServer();
  const [brokers, events] = [server.service(BrokerService), server.service(EventService)];
  await brokers.createBroker({ name: 'other' });
  const publish = await withSubscribers(server, { most: 'n < 4', few: 'n < 2', idle: 'n < 0' }, { broker: 'other' });
  await publish(5);
  const {
    session,
    events: [first],
  } = await events.receive({ broker: 'other', clientId: 'few' });
  await events.acknowledge({ session, receipts: [first.receipt] });
  await expect(events.acknowledge({ session: 'nobody.x' })).rejects.toMatchObject({ reason: 'SESSION_NOT_FOUND' });

  await server.restart();
  const { stats } = await brokers.getBrokerStats({ broker: 'other' });
  expect(stats).toMatchObject({
    ...{
      clients: 3n,
      sessions: 0n,
      publishedEvents: 5n,
      queuedEvents: 6n,
      acknowledgedEvents: 1n,
      unclaimedEvents: 1n,
    },
    backlogEvents: 5n,
    largestQueues: [
      { name: 'most', length: 4n },
      { name: 'few', length: 1n },
    ],
  });
  expect(stats!.storedBytes).toBeGreaterThan(4000n);
  expect((await brokers.getBrokerStats({})).stats).toMatchObject({ clients: 0n, publishedEvents: 0n, storedBytes: 0n });
});

test('deleting a Broker ends its sessions and removes its store, and no start brings it back', async () => {
  const server = await startServer();
  const [brokers, sessions] = [server.service(BrokerService), server.service(SessionService)];
  await withSubscribers(server, { reader: '' });
  const { session } = await sessions.openSession({ clientId: 'reader' });
  const held = sessions.holdSession({ session });
  await held.next();

  await brokers.deleteBroker({ broker: 'default' });
  await expect(held.next()).rejects.toThrow();
  await expect(sessions.closeSession({ session })).rejects.toMatchObject({ reason: 'SESSION_NOT_FOUND' });
  expect(await server.server.storage.list()).toEqual(['server']);
  await server.restart();
  expect(await names(brokers)).toEqual([]);
});

test('a crash while a Broker is created or deleted leaves nothing of it', async () => {
  const server = await spawnServer({ env: { WAYBILL_CRASH_AT: 'broker-store-made:2' } });
  const brokers = server.service(BrokerService);
  await expect(brokers.createBroker({ name: 'half' })).rejects.toMatchObject({ reason: 'UNREACHABLE' });
  await server.restart({ env: { WAYBILL_CRASH_AT: 'broker-marked-deleted' } });
  expect(await names(brokers)).toEqual(['default*']);
  await expect(brokers.deleteBroker({ broker: 'default' })).rejects.toMatchObject({ reason: 'UNREACHABLE' });
  await server.restart();
  expect(await names(brokers)).toEqual([]);
  await server.kill('SIGTERM');
  expect(await (await temporaryStorage({ location: server.location })).list()).toEqual(['server']);
});

test.each(['server', 'broker'])('a missing %s store is reported, and not made afresh', async (kind) => {
  const { location, stop } = await startServer();
  await stop();
  const storage = await temporaryStorage({ location });
  await storage.destroy((await storage.list()).find((name) => name.startsWith(kind))!);
  await storage.close();
  await expect(startServer({ location })).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
});

test('a Broker whose commit has an unknown outcome is reopened, as often as it takes, and shows what is on disk', async () => {
  const { server, faults, clock, brokers } = await withFaults();
  Object.assign(faults, { loseAnswerOf: 'broker', refuseOpen: true });
  const update = { settings: { description: 'written' }, updateMask: { paths: ['description'] } };
  await expect(brokers.updateBroker(update)).rejects.toMatchObject({ reason: 'COMMIT_UNKNOWN' });
  await expect.poll(() => server.logged.map(({ code }) => code)).toContain('BROKER_UNAVAILABLE');
  await expect(brokers.getBroker({})).rejects.toMatchObject({ reason: 'STORE_FAILED', retryable: true });
  expect((await brokers.listBrokers({})).brokers).toMatchObject([{ available: false }]);

  faults.refuseOpen = false;
  clock.advance(1000);
  await expect.poll(async () => (await brokers.getBroker({})).settings?.description).toBe('written');
});

test('a Broker that meets a defect is reopened with an alert, and waits a moment if that happens again', async () => {
  const { server, clock, brokers } = await withFaults();
  const reopenings = () => server.logged.filter(({ code }) => code === 'BROKER_REOPENED').length;
  const meetDefect = (description: string) => {
    const { engine, settings } = server.broker;
    const decided = engine.transact((work) => {
      work.onCommit(() => JSON.parse('{'));
      settings.set(work, { ...settings.current, description });
    });
    return expect(decided).rejects.toMatchObject({ reason: 'COMMIT_UNKNOWN' });
  };

  await meetDefect('first');
  await expect.poll(reopenings).toBe(1);
  expect(server.logged.map(({ code }) => code)).toEqual(expect.arrayContaining(['INTERNAL', 'BROKER_FAILED']));
  expect((await brokers.getBroker({})).settings?.description).toBe('first');

  const timers = vi.spyOn(clock, 'after');
  await meetDefect('second');
  await expect.poll(() => timers).toHaveBeenCalledWith(1000, expect.anything());
  expect(reopenings()).toBe(1);
  clock.advance(1000);
  await expect.poll(reopenings).toBe(2);
});

test("the server's own store recovers from a commit with an unknown outcome", async () => {
  const { server, faults, brokers } = await withFaults();
  faults.loseAnswerOf = 'server';
  await expect(brokers.createBroker({ name: 'again' })).rejects.toMatchObject({ reason: 'COMMIT_UNKNOWN' });
  await brokers.createBroker({ name: 'again' });
  await server.restart();
  expect(await names(brokers)).toEqual(['again', 'default*']);
});
