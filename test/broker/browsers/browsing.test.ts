import { describe, expect, test, vi } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { WaybillError } from '../../../src/base/errors.js';
import { LIMITS } from '../../../src/base/limits.js';
import { systemScheduler } from '../../../src/base/scheduler.js';
import { HEAD, Scan } from '../../../src/broker/browsers/scan.js';
import { ORDER, order, REFUND } from '../../support/messaging.js';
import { format, idsOn, range, refused, startDesk } from './fixture.js';

const queue = 'desk';
const where = (filter: string, type = ORDER) => ({ filters: [{ type, filter }] });
const minute = { seconds: 60n };

describe('the stateless call', () => {
  test('pages through a queue by token or index, and changes nothing', async () => {
    const { queues, drain } = await startDesk(600);
    const first = await queues.browseQueue({ queue, format, pageSize: 300 });
    const second = await queues.browseQueue({ queue, format, pageSize: 300, pageToken: first.nextPageToken });
    expect([...idsOn(first.page), ...idsOn(second.page)]).toEqual(range(1, 600));
    expect(second).toMatchObject({ nextPageToken: '', page: { atEnd: true, queueLength: 600n } });
    expect(second.page!.events.map(({ index }) => Number(index))).toEqual(range(300, 599));
    expect(idsOn((await queues.browseQueue({ queue, format, index: 511n, pageSize: 2 })).page)).toEqual([512, 513]);
    expect((await queues.browseQueue({ queue, index: 600n })).page).toMatchObject({ events: [], atEnd: true });
    expect((await drain(queue)).map(({ redeliveryCount }) => redeliveryCount)).toEqual(Array(600).fill(0));
  });

  test('shows who holds an event, and finds one by its receipt', async () => {
    const { queues, open, all, server } = await startDesk(2);
    await (await open(queue)).receive(1);
    const [{ id }] = server.broker.clients.get(queue).sessions;
    expect(await all()).toMatchObject([{ held: true, holderSessionId: BigInt(id) }, { held: false }]);
    const { page } = await queues.browseQueue({ queue, receipt: 2n });
    expect(page!.events).toMatchObject([{ index: 1n, queued: { receipt: 2n, event: { body: { case: 'payload' } } } }]);
  });

  test('goes on with the next event when the one at its token has gone', async () => {
    const { queues } = await startDesk();
    const { nextPageToken: pageToken } = await queues.browseQueue({ queue, pageSize: 2 });
    await queues.deleteEvents({ queue, receipts: [3n] });
    expect(idsOn((await queues.browseQueue({ queue, format, pageToken })).page)).toEqual([4, 5]);
  });

  test('waits for an event that matches, or for its time to run out', async () => {
    const { queues, publishOrders, clock } = await startDesk(1);
    const { resumeToken } = await queues.browseQueue({ queue });
    const timers = vi.spyOn(clock, 'after');
    const waits = () => timers.mock.calls.filter(([ms]) => ms === 61_000).length;
    const request = { queue, format, pageToken: resumeToken, wait: { seconds: 61n } };
    const [oslo, paris] = ['Oslo', 'Paris'].map((city) =>
      queues.browseQueue({ ...request, ...where(`city = "${city}"`) }),
    );
    await expect.poll(waits).toBe(2);
    await publishOrders([2]);
    await publishOrders([3]);
    expect(idsOn((await oslo).page)).toEqual([3]);
    await clock.advance(61_000);
    expect((await paris).page).toMatchObject({ events: [], atEnd: true });
  });

  test('keeps a reply within its limit', async () => {
    const { queues, publish, ids } = await startDesk(0);
    await publish(range(1, 4).map((id) => order(id, undefined, { note: 'x'.repeat(LIMITS.replyBytes / 2.5) })));
    expect((await queues.browseQueue({ queue })).page!.events).toHaveLength(2);
    expect(await ids()).toEqual([1, 2, 3, 4]);
  });

  test('refuses what is malformed or missing', async () => {
    const { queues } = await startDesk();
    const twice = { filters: [{ type: ORDER }, { type: ORDER }] };
    for (const [request, reason] of [
      [{ queue: 'nobody' }, 'QUEUE_NOT_FOUND'],
      [{ receipt: 99n }, 'EVENT_NOT_FOUND'],
      [{ receipt: 1n, index: 1n }, 'INVALID_ARGUMENT'],
      [{ pageToken: 'nonsense' }, 'INVALID_ARGUMENT'],
      [{ wait: { seconds: -1n } }, 'INVALID_ARGUMENT'],
      [twice, 'INVALID_ARGUMENT'],
      [where('town = "Oslo"'), 'INVALID_FILTER'],
      [where('id = 1', '*'), 'INVALID_FILTER'],
      [where('id = 1 {hint:LocalOnly=true}'), 'INVALID_FILTER'],
      [where('{hint:DeadLetterOnly=true}', '*'), 'INVALID_FILTER'],
      [where('', 'Shop::Nothing'), 'EVENT_TYPE_NOT_FOUND'],
    ]) {
      await expect(queues.browseQueue({ queue, ...request })).rejects.toMatchObject({ reason });
    }
  });
});

describe('filters', () => {
  test('pick by type, by content and by envelope', async () => {
    const { publish, ids } = await startDesk(4);
    await publish([{ ...order(9, { destination: queue, trackId: 'late' }), type: REFUND }]);
    expect(await ids(queue, where('city = "Rome"'))).toEqual([2, 4]);
    expect(await ids(queue, { filters: [{ type: ORDER, filter: 'id = 1' }, { type: REFUND }] })).toEqual([1, 9]);
    expect(await ids(queue, where('_env.trackId = "late"', '*'))).toEqual([9]);
  });

  test('read each event by its own revision, after a rename, a new type and a removal', async () => {
    const { server, publish, queues, ids } = await startDesk(2);
    const edit = (path: string, action) =>
      server.service(EventTypeService).editEventTypeFields({ name: ORDER, edits: [{ path, action }] });
    await edit('city', { case: 'rename', value: 'town' });
    await publish([order(3, undefined, { town: 'Oslo' })]);
    await edit('town', { case: 'set', value: { type: FieldType.INT } });
    await publish([order(4, undefined, { town: 0 })]);
    await edit('town', { case: 'clear', value: true });
    await publish([order(5)]);

    expect(await ids(queue, where('city = "Oslo"'))).toEqual([1]);
    expect(await ids(queue, where('town = "Oslo"'))).toEqual([3]);
    expect(await ids(queue, where('town != "Oslo"'))).toEqual([]);
    expect(await ids(queue, where('town = 0'))).toEqual([4]);
    expect(await ids(queue, where('id > 0'))).toEqual([1, 2, 3, 4, 5]);
    expect((await queues.browseQueue({ queue, ...where('town = 0') })).page).toMatchObject({ examined: 5n, unfit: 4n });
  });
});

describe('a scan', () => {
  test('gives back a token after a bounded number of events, and caches none of them', async () => {
    const { server, queues, events } = await startDesk(0);
    const batch = Array(LIMITS.batchEvents).fill({ type: ORDER });
    for (let sent = 0; sent < LIMITS.browseStepEvents; sent += batch.length)
      await events.publish({ group: 'tills', events: batch });
    await events.publish({ group: 'tills', events: [order(7)] });
    await server.restart();
    const keep = vi.spyOn(server.broker.clients.get(queue).queue.chunkCache, 'keep');

    const first = await queues.browseQueue({ queue, format, ...where('id = 7') });
    expect(first.page).toMatchObject({ events: [], atEnd: false, examined: BigInt(LIMITS.browseStepEvents) });
    const second = await queues.browseQueue({ queue, format, pageToken: first.nextPageToken, ...where('id = 7') });
    expect(idsOn(second.page)).toEqual([7]);
    expect(keep).not.toHaveBeenCalled();
  });

  test('stops soon after it is cancelled', async () => {
    const { server, queue: queueOf } = await startDesk(1000);
    const { browsers, counters } = server.broker;
    const cancel = new AbortController();
    const options = {
      queue: queueOf(queue),
      filters: browsers.filters([]),
      signal: cancel.signal,
      traffic: counters.broker,
    };
    const scan = new Scan({ ...options, scheduler: systemScheduler }, HEAD);
    await expect(scan.step(() => (cancel.abort(new Error('enough')), true))).rejects.toThrow('enough');
    expect(scan.examined).toBeLessThanOrEqual(256);
  });

  test('misses and repeats nothing while events arrive', async () => {
    const { queues, publishOrders } = await startDesk(0);
    const publishing = (async () => {
      for (let id = 1; id <= 1500; id += 50) await publishOrders(range(id, id + 49));
    })();
    const seen = [];
    for (let pageToken = ''; seen.at(-1) !== 1500;) {
      const reply = await queues.browseQueue({ queue, format, pageToken, pageSize: 1000, wait: minute });
      seen.push(...idsOn(reply.page));
      pageToken = reply.resumeToken;
    }
    await publishing;
    expect(seen).toEqual(range(1, 1500));
  });
});

describe('a browser', () => {
  test('keeps a cursor and filters, one for each type', async () => {
    const { queues, admin } = await startDesk(6);
    const at = { session: await admin(), queue };
    const read = async (pageSize = 0) => idsOn((await queues.readBrowser({ ...at, format, pageSize })).page);
    await queues.openBrowser({ ...at, filters: [{ type: ORDER, filter: 'id < 0' }, { type: REFUND }] });
    await queues.setBrowserFilters({ ...at, ...where('city = "Oslo"') });
    expect((await queues.getBrowser(at)).browser!.filters).toMatchObject([
      { type: REFUND },
      { filter: 'city = "Oslo"' },
    ]);
    expect([await read(2), await read(), await read()]).toEqual([[1, 3], [5], []]);

    await expect(queues.setBrowserFilters({ ...at, ...where('(') })).rejects.toMatchObject(refused('INVALID_FILTER'));
    await queues.setBrowserFilters({ ...at, reset: true });
    await queues.seekBrowser({ ...at, index: 4n });
    expect(await read()).toEqual([5, 6]);
    await expect(queues.seekBrowser({ ...at, index: 6n })).rejects.toMatchObject(
      refused('INVALID_ARGUMENT', /less than/),
    );
  });

  test('is listed, once for each session and queue, until it or its session is closed', async () => {
    const { queues, admin, open, sessions } = await startDesk();
    const [own, other] = [(await open(queue)).session, await admin()];
    for (const session of [own, other]) await queues.openBrowser({ session, queue, ...where('id = 1') });
    await expect(queues.openBrowser({ session: own, queue })).rejects.toMatchObject(refused('BROWSER_EXISTS'));
    expect((await queues.listBrowsers({ queue })).browsers).toMatchObject([{ filters: [] }, { locked: false }]);
    expect((await queues.listBrowsers({ clientId: queue })).browsers).toHaveLength(1);
    await queues.closeBrowser({ session: own, queue });
    await expect(queues.readBrowser({ session: own, queue })).rejects.toMatchObject(refused('BROWSER_NOT_FOUND'));
    await sessions.closeSession({ session: other });
    expect((await queues.listBrowsers({})).browsers).toEqual([]);
  });

  test('takes one read at a time, which ends when the queue is destroyed', async () => {
    const { queues, admin, server } = await startDesk(0);
    const at = { session: await admin(), queue };
    await queues.openBrowser(at);
    const reads = [1, 2].map(() => queues.readBrowser({ ...at, wait: minute }).catch((error) => error.reason));
    expect(await Promise.race(reads)).toBe('WRONG_STATE');
    await server.service(ClientService).deleteClient({ clientId: queue });
    expect((await Promise.all(reads)).sort()).toEqual(['BROWSER_NOT_FOUND', 'WRONG_STATE']);
  });

  test("shows one who does not administer only their own client's queue, without its lock", async () => {
    const { queues, open, client, server } = await startDesk();
    await client('other');
    const { session } = await open(queue);
    server.broker.admission.standingOf = () => 'monitor';
    server.broker.admission.admit = (_caller, _group, record) => {
      if (record?.id !== queue) throw new WaybillError('PERMISSION_DENIED', 'That is not yours.');
    };
    for (const attempt of [
      () => queues.openBrowser({ session, queue: 'other' }),
      () => queues.openBrowser({ session, queue, lock: true }),
      () => queues.browseQueue({ queue: 'other' }),
      () => queues.browseQueue({ queue: '#event-log' }),
    ]) {
      await expect(attempt()).rejects.toMatchObject(refused('PERMISSION_DENIED'));
    }
    await queues.openBrowser({ session, queue });
    expect((await queues.readBrowser({ session, queue })).page!.events).toHaveLength(5);
    expect((await queues.browseQueue({ queue })).page!.events).toHaveLength(5);
  });
});

test('a browse that is waiting ends when its Broker is destroyed', async () => {
  const { server, queues } = await startDesk(0);
  const reading = vi.spyOn(server.broker.browsers.pages, 'read');
  const browsing = queues.browseQueue({ queue: 'desk', wait: minute });
  await expect.poll(() => reading).toHaveBeenCalled();
  await server.service(BrokerService).deleteBroker({ broker: server.broker.name });
  expect((await browsing).page).toMatchObject({ events: [], atEnd: true });
});
