import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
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
  const served = (await scrape()).match(/^waybill_\w+/gm);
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
