import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { LIMITS } from '../../src/base/limits.js';
import { eventType } from '../support/event-types.js';
import { FakeClock } from '../support/fake-clock.js';
import { ORDER, order } from '../support/messaging.js';
import { startServer } from '../support/server.js';

async function startScraped(clientIds: string[]) {
  const clock = new FakeClock();
  const server = await startServer({ clock, http: { host: '127.0.0.1', port: 0 } });
  await server.broker.catalog.change((draft) => {
    draft.putType(eventType(ORDER, 'int id'));
    draft.putGroup({ name: 'desks', canPublish: [ORDER], canSubscribe: [ORDER] });
    for (const id of clientIds) draft.putClient({ id, group: 'desks' });
  });
  return {
    server,
    clock,
    scrape: async () => (await fetch(`http://${server.server.addresses.http}/metrics`)).text(),
    deliver: (destination: string) =>
      server.service(EventService).publish({ group: 'desks', events: [order(1, { destination })] }),
  };
}

test('a scrape shows the Broker, its queues and its types, and names stay text', async () => {
  const { server, clock, scrape, deliver } = await startScraped(['say "hi"} 1']);
  await deliver('say "hi"} 1');
  await deliver('nobody');
  clock.advance(90_000);
  const lines = (await scrape()).split('\n');
  expect(lines).toEqual(
    expect.arrayContaining([
      '# TYPE waybill_events_delivered_total counter',
      'waybill_events_delivered_total{broker="default"} 2',
      'waybill_queues_stalled{broker="default"} 1',
      'waybill_queue_oldest_age_seconds{broker="default",queue="say \\"hi\\"} 1",group="desks"} 90',
      'waybill_type_unclaimed_total{broker="default",type="Shop::Order"} 1',
    ]),
  );
  await server.broker.catalog.change((draft) => draft.deleteClient('say "hi"} 1'));
  expect(await scrape()).not.toContain('say');
});

test('histograms count each confirmation, each first wait in a queue and each commit', async () => {
  const { server, clock, scrape } = await startScraped(['desk', 'till']);
  const events = server.service(EventService);
  const till = await server.service(SessionService).openSession({ clientId: 'till' });
  const { store } = server.broker;
  const write = store.write.bind(store);
  vi.spyOn(store, 'write').mockImplementationOnce((writes) => (clock.advance(40), write(writes)));
  await events.publish({ session: till.session, events: [order(1, { destination: 'desk' })] });
  clock.advance(2000);
  await events.publish({ group: 'desks', events: [2, 3].map((id) => order(id, { destination: 'desk' })) });
  await expect(events.publish({ group: 'desks', events: [{ type: 'No::Such' }] })).rejects.toThrow();
  const { session, events: held } = await events.receive({ clientId: 'desk', maxEvents: 3 });
  await events.giveBack({ session, giveBack: { receipts: held.map(({ receipt }) => receipt) } });
  clock.advance(1000);
  expect((await events.receive({ session, maxEvents: 3 })).events).toHaveLength(3);

  expect((await scrape()).split('\n')).toEqual(
    expect.arrayContaining([
      '# TYPE waybill_confirm_duration_seconds histogram',
      'waybill_confirm_duration_seconds_bucket{broker="default",le="0.025"} 2',
      'waybill_confirm_duration_seconds_bucket{broker="default",le="0.05"} 3',
      'waybill_confirm_duration_seconds_count{broker="default"} 3',
      'waybill_commit_duration_seconds_sum{broker="default"} 0.04',
      'waybill_queue_wait_duration_seconds_bucket{broker="default",le="1"} 2',
      'waybill_queue_wait_duration_seconds_bucket{broker="default",le="5"} 3',
      'waybill_queue_wait_duration_seconds_bucket{broker="default",le="+Inf"} 3',
    ]),
  );
});

test('with 10,000 queues the series are bounded, and a stalled queue is among them', async () => {
  const { clock, scrape, deliver } = await startScraped(Array.from({ length: 10_000 }, (_, index) => `desk-${index}`));
  await deliver('desk-9999');
  clock.advance(LIMITS.stalledMs);
  const text = await scrape();
  expect(text.match(/^waybill_queue_events\{/gm)).toHaveLength(LIMITS.metricSubjects);
  expect(text).toContain('waybill_queue_stalled{broker="default",queue="desk-9999",group="desks"} 1\n');
  expect(text).toMatch(/^waybill_queues\{broker="default"\} 1000\d$/m);
});

test('the alert rules and the manual name only metrics that exist', async () => {
  const { server, scrape } = await startScraped(['billing']);
  server.broker.federation.links = () => [{ queue: '#member/oslo', peer: 'oslo', up: false }];
  const served = (await scrape()).match(/\bwaybill_\w+/g);
  for (const file of ['deploy/alerts.yml', 'docs/monitoring.md'])
    expect(served).toEqual(expect.arrayContaining(readFileSync(file, 'utf8').match(/\bwaybill_\w+/g)!));
});

test('a scrape that the stop of the server overtakes is no defect', async () => {
  const { server } = await startScraped([]);
  const { store } = server.server.state;
  const usage = await store.usage();
  vi.spyOn(store, 'usage').mockImplementationOnce(async () => {
    server.server.setUnavailable(new WaybillError('SERVER_STOPPING', 'The server is stopping.'));
    await server.server.close('the test stopped it');
    return usage;
  });
  expect((await fetch(`http://${server.server.addresses.http}/metrics`)).status).toBe(503);
  expect(server.logged.map(({ code }) => code)).not.toContain('DEFECT');
});
