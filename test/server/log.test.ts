import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import snmp from 'net-snmp';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { LogEntrySchema, LogTopic } from '../../gen/ts/waybill/v1/log_pb.js';
import { LogService } from '../../gen/ts/waybill/v1/log_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { LogEntries } from '../../src/server/log/entries.js';
import { paged } from '../../src/transport/pages.js';
import { FakeClock } from '../support/fake-clock.js';
import { startServer } from '../support/server.js';
import { temporaryStorage } from '../support/storage.js';

const HOUR = 3_600_000;

async function collect<Item>(items: AsyncIterable<Item>) {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** A server whose log has one entry of each topic, an hour apart, behind those of its start. */
async function withHistory() {
  const clock = new FakeClock();
  const server = await startServer({ clock });
  const startMs = clock.now();
  for (const topic of ['info', 'warning', 'alert'] as const) {
    clock.advance(HOUR);
    server.server.log[topic]('TEST', topic);
  }
  const logs = server.service(LogService);
  const texts = async (query) =>
    (
      await collect(
        paged(
          (pageToken) => logs.listLogEntries({ ...query, pageToken }),
          (page) => page.entries,
        ),
      )
    ).map(({ text }) => text);
  return { server, logs, texts, hour: (n: number) => timestampFromMs(startMs + n * HOUR) };
}

function setLog(server, log) {
  return server.service(ServerService).updateServerSettings({ settings: { log }, updateMask: { paths: ['log'] } });
}

describe('the stored log', () => {
  test('entries are listed from a time, by topic, in pages and backwards', async () => {
    const { texts, hour, logs } = await withHistory();
    expect(await texts({ startTime: hour(2) })).toEqual(['warning', 'alert']);
    expect(await texts({ minTopic: LogTopic.ALERT })).toEqual(['alert']);
    expect(await texts({ startTime: hour(1), pageSize: 1 })).toEqual(['info', 'warning', 'alert']);
    expect(await texts({ startTime: hour(1), pageSize: 2, newestFirst: true })).toEqual(['alert', 'warning', 'info']);
    await expect(logs.listLogEntries({ pageToken: 'x' })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
  });

  test('pruning takes the entries up to a time, and the rest outlive a restart', async () => {
    const { server, logs, texts, hour } = await withHistory();
    const before = (await logs.getLogStatus({})).status!;
    expect(before).toMatchObject({ firstTime: hour(0), lastTime: hour(3) });
    await expect(logs.pruneLog({})).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
    expect(await logs.pruneLog({ endTime: hour(2) })).toMatchObject({ prunedEntries: before.entries - 1n });

    await server.restart();
    const left = await texts({});
    expect(left).toEqual([
      'alert',
      ...[/deleted the oldest/, /stopped: the test/, /last stop was clean/].map((text) => expect.stringMatching(text)),
    ]);
    expect((await logs.getLogStatus({})).status).toMatchObject({
      entries: 4n,
      firstTime: hour(3),
      lastNumber: before.lastNumber + 3n,
    });
  });

  test('a follower gets what it missed and then each new entry, until the server stops', async () => {
    const { server, logs } = await withHistory();
    const { lastNumber } = (await logs.getLogStatus({})).status!;
    const fromNow = logs.followLog({});
    const grave = logs.followLog({ afterNumber: lastNumber - 1n, minTopic: LogTopic.WARNING });
    expect((await fromNow.next()).value).toMatchObject({ entries: [] });
    expect((await grave.next()).value).toMatchObject({ entries: [{ text: 'alert' }] });

    server.server.log.info('TEST', 'small');
    expect((await fromNow.next()).value).toMatchObject({ entries: [{ text: 'small' }] });
    server.server.log.about('orders').alert('TEST', 'large');
    expect((await grave.next()).value).toMatchObject({ entries: [{ text: 'large', broker: 'orders' }] });
    server.server.requestStop('of a test');
    await expect(grave.next()).rejects.toMatchObject({ reason: 'SERVER_STOPPING' });
  });

  test('the oldest entries go when the log is full, and numbers go on after all have gone', async () => {
    const store = await (await temporaryStorage()).open('server', { create: true });
    const log = await LogEntries.open(store, 3);
    for (const burst of [5, 1]) {
      for (let i = 0; i < burst; i++) log.append(create(LogEntrySchema));
      await log.flush();
    }
    expect((await collect((await LogEntries.open(store)).read())).map(({ number }) => number)).toEqual([4n, 5n, 6n]);
    expect(await log.prune(Infinity)).toBe(3);
    expect(await (await LogEntries.open(store)).status()).toMatchObject({ entries: 0n, lastNumber: 6n });
  });

  test('what is logged on a full disk can be read, and is stored once there is room', async () => {
    const store = await (await temporaryStorage()).open('server', { create: true });
    let full = true;
    const log = await LogEntries.open({
      get: (key) => store.get(key),
      scan: (range, options) => store.scan(range, options),
      write: (writes) => (full ? Promise.reject(new WaybillError('STORAGE_FULL', 'Full.')) : store.write(writes)),
    });
    log.append(create(LogEntrySchema, { text: 'no room' }));
    await log.flush();
    expect(await collect(log.read())).toMatchObject([{ text: 'no room' }]);
    full = false;
    await log.flush();
    expect(await collect((await LogEntries.open(store)).read())).toMatchObject([{ text: 'no room' }]);
  });
});

describe('topics and outputs', () => {
  test('stderr gets a JSON line for each entry, whose text cannot forge another', async () => {
    const { server, logged } = await startServer({ clock: new FakeClock() });
    server.log.about('orders').warning('TEST', 'one\ntwo\x1b[2J %s');
    expect(logged.at(-1)).toEqual({
      level: 'warn',
      time: '2030-01-01T00:00:00.000Z',
      code: 'TEST',
      broker: 'orders',
      msg: 'one two [2J %s',
    });
  });

  test('a muted topic goes nowhere, and a muted stderr leaves the stored log alone, also after a restart', async () => {
    const { server, texts, hour } = await withHistory();
    await setLog(server, { mutedTopics: [LogTopic.INFO], muteStderr: true });
    const lines = server.logged.length;
    await server.restart();
    server.server.log.info('TEST', 'muted');
    server.server.log.warning('TEST', 'stored');
    expect(await texts({ startTime: hour(3) })).toEqual(['alert', 'stored']);
    expect(server.logged).toHaveLength(lines);
  });

  test('syslog gets each entry with its facility and severity, up to the stop', async () => {
    const collector = createSocket('udp4').bind(0, '127.0.0.1');
    onTestFinished(() => void collector.close());
    await once(collector, 'listening');
    const got: string[] = [];
    collector.on('message', (message) => got.push(String(message)));

    const server = await startServer({ clock: new FakeClock() });
    await setLog(server, { syslogAddress: `127.0.0.1:${collector.address().port}`, syslogFacility: 'local3' });
    server.server.log.about('orders').alert('TEST', 'Größe');
    await server.stop();
    await expect
      .poll(() => got)
      .toEqual([
        expect.stringMatching(/^<158>1 .* SERVER_SETTINGS_CHANGED /),
        expect.stringMatching(/^<153>1 2030-01-01T00:00:00.000Z \S+ waybill \d+ TEST - \ufeff\[orders\] Größe$/),
        expect.stringContaining('SERVER_STOPPED'),
      ]);
  });

  test('an SNMP receiver that knows the community gets a trap for each entry, also after 497 days', async () => {
    const uptime = vi.spyOn(process, 'uptime').mockReturnValue(500 * 86_400);
    onTestFinished(() => uptime.mockRestore());
    const traps: string[][] = [];
    const socket = createSocket('udp4');
    const dgramModule = { createSocket: () => Object.assign(socket, { bind: () => socket }) };
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    const receiver = snmp.createReceiver({ dgramModule }, (error, trap) => {
      traps.push(error ? [error.message] : trap.pdu.varbinds.slice(1).map(({ oid, value }) => `${oid}=${value}`));
    });
    onTestFinished(() => receiver.close());
    receiver.getAuthorizer().addCommunity('ops');

    const server = await startServer({ snmpCommunity: 'ops' });
    const oid = '1.3.6.1.4.1.32473';
    await setLog(server, {
      snmpAddress: `127.0.0.1:${socket.address().port}`,
      snmpOid: oid,
      mutedTopics: [LogTopic.INFO],
    });
    server.server.log.about('orders').alert('TEST', 'Größe');
    await expect
      .poll(() => traps)
      .toEqual([
        [
          `1.3.6.1.6.3.1.1.4.1.0=${oid}.0.3`,
          `${oid}.1.1=alert`,
          `${oid}.1.2=TEST`,
          `${oid}.1.3=Größe`,
          `${oid}.1.4=orders`,
        ],
      ]);
  });

  test.each([
    [{ syslogAddress: 'two words' }, 'log.syslog_address'],
    [{ snmpAddress: '127.0.0.1:0' }, 'log.snmp_address'],
    [{ syslogFacility: 'constructor' }, 'log.syslog_facility'],
    [{ snmpOid: '1.3.x' }, 'log.snmp_oid'],
    [{ mutedTopics: [9] }, 'log.muted_topics'],
  ])('%j is refused, and nothing else of the request applies', async (log, field) => {
    const server = await startServer();
    await expect(setLog(server, { ...log, muteStderr: true })).rejects.toMatchObject({ metadata: { field } });
    expect((await server.service(ServerService).getServerSettings({})).settings?.log).toBeUndefined();
  });
});
