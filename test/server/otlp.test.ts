import { expect, test } from 'vitest';
import { startNode, unite } from '../federation/site.js';
import { runCli } from '../support/cli.js';
import { FakeClock } from '../support/fake-clock.js';
import { ORDER, order, startShop } from '../support/messaging.js';
import { startOtlpReceiver } from '../support/otlp.js';

const [TRACE, SEND] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
const traced = (id: number, traceparent = `00-${TRACE}-${SEND}-01`) =>
  order(id, { headers: { region: 'north', traceparent } });

test("a sampled event gets a span for its wait in each queue, a link's too, and no other event does", async () => {
  const { url, spans } = await startOtlpReceiver();
  const [otlp, clock] = [new URL(url), new FakeClock()];
  const [paris, rome] = await Promise.all(['Paris', 'Rome'].map((name) => startNode(name, { otlp, clock })));
  await unite('Europe', [paris, rome]);
  await Promise.all([paris.subscribe('billing'), rome.subscribe('shipping')]);
  await expect.poll(async () => (await paris.order(0), await rome.ids('shipping', 0)).length).toBeGreaterThan(0);

  const publishedMs = clock.now();
  const { firstEventId } = await paris.publish([
    traced(1),
    traced(2, `00-${TRACE}-${SEND}-00`),
    traced(3, `00-${'x'.repeat(32)}-${SEND}-01`),
    order(4, { headers: { traceparenT: `00-${TRACE}-${SEND}-01`, traceparent: '1' } }),
    order(5),
  ]);
  await paris.forwarded();
  clock.advance(1500);
  await Promise.all([paris.take('billing', 5), rome.take('shipping', 5)]);
  await Promise.all([paris.server.stop(), rome.server.stop()]);

  const wait = (broker: string, queue: string, ms: number) => ({
    service: 'waybill',
    traceId: TRACE,
    parentId: SEND,
    spanId: expect.any(String),
    name: `wait ${ORDER}`,
    startMs: publishedMs,
    endMs: publishedMs + ms,
    attributes: {
      'messaging.system': 'waybill',
      'messaging.operation.name': 'wait',
      'messaging.destination.name': ORDER,
      'messaging.destination.subscription.name': queue,
      'messaging.message.id': firstEventId,
      'messaging.waybill.broker': broker,
    },
  });
  const expected = [wait('Paris', '#member/Rome', 0), wait('Paris', 'billing', 1500), wait('Rome', 'shipping', 1500)];
  await expect.poll(() => spans).toEqual(expect.arrayContaining(expected));
  expect(spans).toHaveLength(3);
});

test('a collector that refuses costs only its spans, with a warning', async () => {
  const { url } = await startOtlpReceiver();
  const { server, client, publish, open } = await startShop({}, {}, { otlp: new URL('/wrong', url) });
  await client('desk');
  await publish([traced(1)]);
  expect(await (await open('desk')).receive(1)).toHaveLength(1);
  await expect.poll(() => server.logged.find(({ code }) => code === 'SPANS_DROPPED')?.msg).toContain('Not Found');
});

test.each(['collector:4318', 'http://me:hunter2@127.0.0.1:4318'])('--otlp %s is refused with the cure', async (url) => {
  const { status, stderr } = await runCli(['serve', '--otlp', url]);
  expect([status, stderr]).toEqual([1, expect.stringContaining('takes a URL such as')]);
  expect(stderr).not.toContain('hunter2');
});
