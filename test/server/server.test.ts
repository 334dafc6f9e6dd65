import { hostname, totalmem } from 'node:os';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { describe, expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { dial } from '../../src/transport/channel.js';
import { FakeClock } from '../support/fake-clock.js';
import { startServer, type TestServer } from '../support/server.js';
import { withSubscribers } from './traffic.js';

const loggedAs = ({ logged }: TestServer, code: string) => logged.filter((entry) => entry.code === code);

test('a server tells what it is, and remembers its description and first start', async () => {
  const clock = new FakeClock();
  const server = await startServer({ clock, advertise: { host: 'broker1', port: 7000 } });
  const servers = server.service(ServerService);
  const updateMask = { paths: ['description'] };
  await servers.updateServerSettings({ settings: { description: 'Rack 4' }, updateMask });
  const tooLong = { settings: { description: 'x'.repeat(20_000) }, updateMask };
  await expect(servers.updateServerSettings(tooLong)).rejects.toMatchObject({ reason: 'LIMIT_EXCEEDED' });
  const createTime = timestampFromMs(clock.now());
  clock.advance(5000);

  await server.restart();
  expect((await servers.getServer({})).server).toMatchObject({
    ...{ description: 'Rack 4', hostName: hostname(), address: 'broker1:7000', defaultBroker: 'default', createTime },
    version: expect.stringMatching(/^\d+\.\d+\.\d+/),
    startTime: timestampFromMs(clock.now()),
  });
  expect((await servers.getServerProcess({})).process).toMatchObject({
    processId: process.pid,
    listenAddress: server.address,
  });
});

test('the figures follow connections and events', async () => {
  const server = await startServer();
  const servers = server.service(ServerService);
  const stats = async () => (await servers.getServerStats({})).stats!;
  const publish = await withSubscribers(server, { reader: '' });
  await publish(10);
  const second = dial(server.address);
  const { connections, nextPageToken } = await second.service(ServerService).listConnections({ pageSize: 1 });
  expect(connections).toMatchObject([{ id: 1n, address: expect.stringMatching(/^127.0.0.1:\d+$/) }]);
  expect((await servers.listConnections({ pageToken: nextPageToken })).connections).toMatchObject([{ id: 2n }]);
  second.close();
  await expect.poll(stats).toMatchObject({ plainConnections: { open: 1n, peak: 2n }, tlsConnections: { peak: 0n } });

  const figures = await stats();
  expect(figures.storedBytes).toBeGreaterThan(10_000n);
  expect(figures.peakStoredBytes).toBe(figures.storedBytes);
  expect(figures.allocatedBytes).toBeGreaterThan(0n);
  expect(figures.residentBytes).toBeGreaterThan(figures.heapBytes);
  expect(figures.memoryBytes).toBeLessThanOrEqual(totalmem());
  expect(figures.cpuPercent).toBeGreaterThan(0);
});

test('a pause refuses publishes but not consumers, and lasts through a restart until it is ended', async () => {
  const server = await startServer();
  const servers = server.service(ServerService);
  const publish = await withSubscribers(server, { reader: '' });
  await publish(1);
  await servers.pausePublishing({});
  await expect(publish(1)).rejects.toMatchObject({ reason: 'PUBLISHING_PAUSED' });

  await server.restart();
  expect(loggedAs(server, 'PUBLISHING_PAUSED').at(-1)?.msg).toContain('still paused');
  await expect(publish(1)).rejects.toMatchObject({ reason: 'PUBLISHING_PAUSED' });
  const receive = () => server.service(EventService).receive({ clientId: 'reader', maxEvents: 9, acknowledge: true });
  expect((await receive()).events).toHaveLength(1);
  await servers.resumePublishing({});
  await publish(2);
  expect((await receive()).events).toHaveLength(2);
});

test('StopServer is answered, and the log says who asked and why', async () => {
  const server = await startServer();
  await server.service(ServerService).stopServer({ reason: 'Kernel upgrade' });
  await server.stopped;
  expect(loggedAs(server, 'SERVER_STOPPED')[0].msg).toMatch(/administrator at 127.0.0.1:\d+ asked.*"Kernel upgrade"/);
});

describe('alerts', () => {
  test.each([
    ['STORED_BYTES', StorageType.GUARANTEED, 'STORAGE_FULL'],
    ['VOLATILE_BYTES', StorageType.VOLATILE, 'MEMORY_FULL'],
  ])(
    "an offline subscriber's backlog raises one %s alert that names it, before any refusal",
    async (code, storageType, reason) => {
      const clock = new FakeClock();
      const server = await startServer({ clock });
      await server.service(BrokerService).updateBroker({
        settings: { maxStoredBytes: 100_000n, maxVolatileBytes: 170_000n },
        updateMask: { paths: ['max_stored_bytes', 'max_volatile_bytes'] },
      });
      const publish = await withSubscribers(server, { small: 'n = 0', offline: '' }, { storageType });
      await publish(50);
      clock.advance(1000);
      expect(loggedAs(server, `${code}_HIGH`)).toEqual([]);

      await publish(30);
      clock.advance(1000);
      clock.advance(1000);
      expect(loggedAs(server, `${code}_HIGH`)).toMatchObject([
        {
          level: 'error',
          broker: 'default',
          msg: expect.stringMatching(/^8\d%.*"offline" \(80 events.*"small" \(2 events/),
        },
      ]);
      await expect(publish(30)).rejects.toMatchObject({ reason });

      await server.service(EventService).receive({ clientId: 'offline', maxEvents: 80, acknowledge: true });
      clock.advance(1000);
      expect(loggedAs(server, `${code}_NORMAL`)).toHaveLength(1);
    },
  );

  test('a burst that passes 80% and the quota within a second still logs the alert before the refusal', async () => {
    const server = await startServer({ clock: new FakeClock() });
    await server
      .service(BrokerService)
      .updateBroker({ settings: { maxStoredBytes: 100_000n }, updateMask: { paths: ['max_stored_bytes'] } });
    const publish = await withSubscribers(server, { offline: '' });
    await publish(80);
    await expect(publish(30)).rejects.toMatchObject({ reason: 'STORAGE_FULL' });
    await expect(publish(30)).rejects.toMatchObject({ reason: 'STORAGE_FULL' });
    expect(server.logged.filter(({ level }) => level === 'error')).toMatchObject([
      { code: 'STORED_BYTES_HIGH' },
      { code: 'PUBLISH_REFUSED', msg: expect.stringContaining('"offline"') },
    ]);
  });

  test.skipIf(process.env.WAYBILL_TEST_STORE)('a disk near its reserve raises an alert', async () => {
    const server = await startServer({ limits: { diskReserveBytes: 2 ** 52 } });
    expect(loggedAs(server, 'DISK_LOW')).toHaveLength(1);
    const { stats } = await server.service(ServerService).getServerStats({});
    expect(stats).toMatchObject({ diskLow: true, diskVeryLow: true });
    expect(stats!.diskBytes).toBeGreaterThan(stats!.diskFreeBytes);
  });

  test('connections near their limit raise an alert', async () => {
    const clock = new FakeClock();
    const server = await startServer({ clock, limits: { connections: 1 } });
    await server.service(ServerService).getServer({});
    clock.advance(1000);
    expect(loggedAs(server, 'CONNECTIONS_HIGH')).toHaveLength(1);
  });
});
