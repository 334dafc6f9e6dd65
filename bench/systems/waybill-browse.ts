import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import type { Stub } from '../../src/transport/stub.js';
import { FILTER, TYPE } from '../kit/events.js';
import { median, ratios } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Bench } from '../kit/scenario.js';
import type { Endpoint } from './waybill-server.js';

const SEEKS = 20;
/** Events between one seek and the next, so that none finds what an earlier one has loaded. */
const SEEK_STRIDE = 1000;
/** It reads two fields of every event, and picks none. */
const NEEDLE = [{ type: TYPE, filter: 'region = "EMEA" and quantity < 0' }];

/**
 * Reports what it costs to look into a client's backlog of `count` events. The client loses its subscription, so that the
 * backlog stays as it is.
 *
 * @param rate Measures the rate of other traffic.
 */
export async function measureBrowsing(
  bench: Bench,
  endpoint: Endpoint,
  { id: queue, count }: { id: string; count: number },
  rate: () => Promise<number>,
): Promise<void> {
  const connection = endpoint.connect();
  const queues = connection.service(QueueService);
  await connection
    .service(ClientService)
    .unsubscribe({ clientId: queue, subscriptions: [{ type: TYPE, filter: FILTER }] });

  let seeks = 0;
  const middle = (): number => Math.floor(count / 2) + ((seeks++ * SEEK_STRIDE) % Math.floor(count / 4));
  const [first, sought] = await compare(bench, 'ms', [
    { name: 'Browsing the first page', measure: () => pageMs(queues, queue, () => 0) },
    { name: 'Browsing a page in the middle', measure: () => pageMs(queues, queue, middle) },
  ]);
  bench.report('Middle over first', 'times', ratios(sought, first), { atMost: 10 });

  const [alone, beside] = await compare(bench, 'events/s', [
    { name: 'Live, beside the backlog', measure: rate },
    { name: 'Live, during a filtered scan of it', measure: () => whileScanning(queues, queue, rate) },
  ]);
  bench.report('During the scan over without', 'times', ratios(beside, alone), { atLeast: 0.5 });
  await connection.close();
}

async function pageMs(queues: Stub<typeof QueueService>, queue: string, nextIndex: () => number): Promise<number> {
  const times: number[] = [];
  while (times.length < SEEKS) {
    const [index, start] = [BigInt(nextIndex()), performance.now()];
    const { page } = await queues.browseQueue({ queue, index });
    times.push(performance.now() - start);
    if (page?.events[0]?.index !== index) throw new Error(`The page at ${index} starts elsewhere.`);
  }
  return median(times);
}

/** A dry run is one call over the whole queue. It is made again and again, and cancelled once the measurement is over. */
async function whileScanning(
  queues: Stub<typeof QueueService>,
  queue: string,
  measure: () => Promise<number>,
): Promise<number> {
  const cancel = new AbortController();
  const scan = async (): Promise<void> => {
    try {
      for (;;) await queues.deleteMatchingEvents({ queue, selection: { filters: NEEDLE }, dryRun: true }, cancel);
    } catch (error) {
      if (!cancel.signal.aborted) throw error;
    }
  };
  const [rate] = await Promise.all([measure().finally(() => cancel.abort()), scan()]);
  return rate;
}
