import { connect as connectHttp2 } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { create, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import type { SubscriptionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { ConsumeRequestSchema, EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { KiB, MiB } from '../../src/base/limits.js';
import { WireWriter } from '../../src/base/wire.js';
import { type Connection, hasReason } from '../../src/client/index.js';
import type { Bench } from './scenario.js';

// Loads that lie within every stated limit, and are each the worst of their kind.

/** Both types have the fields `int n` and `string s`. */
export const [GUARANTEED, VOLATILE] = ['Hostile::Guaranteed', 'Hostile::Volatile'];
/** Groups that may publish and receive both. The queues of the second store nothing. */
export const [DURABLE, IN_MEMORY] = ['durable', 'in-memory'];

export interface Target {
  readonly bench: Bench;
  readonly address: string;
  readonly connection: Connection;
  /** A count at the size of this run. */
  sized(full: number): number;
}

export interface Load {
  readonly name: string;
  /** Makes the clients, and returns what is measured. A refusal for want of memory ends that early. */
  prepare(target: Target): Promise<() => Promise<unknown>>;
}

type Subscription = MessageInitShape<typeof SubscriptionSchema>;

const upTo = (count: number): number[] => [...Array(count).keys()];

function payloadOf(n: number, s = ''): Buffer {
  return new WireWriter(s.length + 16).number(1, n).string(2, s).finish();
}

export async function addClient(
  { connection }: Target,
  id: string,
  subscriptions: Subscription[],
  group = DURABLE,
): Promise<void> {
  await connection.service(ClientService).createClient({ client: { id, group, subscriptions } });
}

async function addClients(target: Target, count: number, type: string): Promise<string[]> {
  const ids = upTo(count).map((index) => `client-${index}`);
  await Promise.all(ids.map((id) => addClient(target, id, [{ type }])));
  return ids;
}

/** Publishes copies of one event, a request at a time. Returns false if the server refused one for want of memory. */
async function publish(
  { connection }: Target,
  type: string,
  payload: Buffer,
  count: number,
  perRequest = count,
): Promise<boolean> {
  const event = { type, body: { case: 'payload' as const, value: payload } };
  try {
    for (let left = count; left > 0; left -= perRequest) {
      const events = upTo(Math.min(left, perRequest)).map(() => event);
      await connection.service(EventService).publish({ group: DURABLE, events });
    }
    return true;
  } catch (error) {
    if (hasReason(error, 'MEMORY_FULL')) return false;
    throw error;
  }
}

/** Asks for events and reads none, which no SDK can be made to do. */
function stopReading({ bench, address }: Target, clientId: string): void {
  const session = connectHttp2(`http://${address}`).on('error', () => {});
  bench.defer(() => session.destroy());
  const headers = {
    ':method': 'POST',
    ':path': '/waybill.v1.EventService/Consume',
    'content-type': 'application/grpc',
  };
  const request = toBinary(ConsumeRequestSchema, create(ConsumeRequestSchema, { clientId, credit: 100 }));
  session
    .request(headers)
    .on('error', () => {})
    .write(Buffer.concat([Buffer.of(0, 0, 0, 0, request.length), request]));
}

export const LOADS: Load[] = [
  {
    // 3,600 events of 256 KiB for an absent durable client and a live volatile one.
    name: 'Two kinds of queue',
    async prepare(target) {
      await addClient(target, 'absent', [{ type: GUARANTEED }]);
      await addClient(target, 'live', [{ type: GUARANTEED }], IN_MEMORY);
      const consumer = (await target.connection.openClient({ id: 'live' })).consume();
      const read = async (): Promise<void> => {
        for await (const event of consumer) void event.ack();
      };
      read().catch(() => {}); // It ends with its server.
      return () => publish(target, GUARANTEED, payloadOf(1, 'x'.repeat(256 * KiB)), target.sized(3600), 8);
    },
  },
  {
    // 8,000 small volatile events for 500 absent clients.
    name: 'Volatile fan-out',
    async prepare(target) {
      await addClients(target, 500, VOLATILE);
      return () => publish(target, VOLATILE, payloadOf(1), target.sized(8000), 100);
    },
  },
  {
    // A volatile quota of 64 MiB, filled with events of 2 bytes.
    name: 'Tiny events',
    async prepare(target) {
      await addClients(target, 1, VOLATILE);
      const settings = { maxVolatileBytes: BigInt(target.sized(64 * MiB)) };
      await target.connection
        .service(BrokerService)
        .updateBroker({ settings, updateMask: { paths: ['max_volatile_bytes'] } });
      return () => publish(target, VOLATILE, payloadOf(1), Infinity, 1000);
    },
  },
  {
    // 40 consumers stop reading the same six events of 15 MiB.
    name: 'Stopped readers',
    async prepare(target) {
      for (const id of await addClients(target, target.sized(40), GUARANTEED)) stopReading(target, id);
      return async () => {
        await publish(target, GUARANTEED, payloadOf(1, 'x'.repeat(15 * MiB)), 6, 1);
        await sleep(1000);
      };
    },
  },
  {
    // One event matches 20,000 subscriptions of one client that have ids.
    name: 'Subscription ids',
    async prepare(target) {
      const subscriptions = upTo(target.sized(20_000)).map((n) => ({
        type: GUARANTEED,
        filter: `n != ${n + 2}`,
        id: n + 1,
      }));
      await addClient(target, 'client', subscriptions);
      return () => publish(target, GUARANTEED, payloadOf(1), 1);
    },
  },
  {
    // 1,000 events against 20,000 range filters that match nothing.
    name: 'Range filters',
    async prepare(target) {
      const filters = upTo(target.sized(20_000)).map((n) => `n > ${10 * n + 10} and n < ${10 * n + 15}`);
      await addClient(
        target,
        'client',
        filters.map((filter) => ({ type: GUARANTEED, filter })),
      );
      return () => publish(target, GUARANTEED, payloadOf(1), 1000);
    },
  },
  {
    // 200 events against 20,000 filters that no index can serve.
    name: 'Unindexed filters',
    async prepare(target) {
      const subscriptions = upTo(20_000).map((n) => ({ type: GUARANTEED, filter: `n % 100000 = ${n + 2}` }));
      await addClient(target, 'client', subscriptions);
      return () => publish(target, GUARANTEED, payloadOf(1), target.sized(200));
    },
  },
  {
    // One request of 10,000 events for 500 queues.
    name: 'One wide request',
    async prepare(target) {
      await addClients(target, 500, GUARANTEED);
      return () => publish(target, GUARANTEED, payloadOf(1), target.sized(10_000));
    },
  },
  {
    // A regular expression with a counted repeat, on one event of 10 MB that never completes a match.
    name: 'Costly filter',
    async prepare(target) {
      await addClient(target, 'client', [{ type: GUARANTEED, filter: 'regexpMatch(s, "order.{0,200}refund")' }]);
      const text = 'refund'.padEnd(
        target.sized(10_000_000),
        ' an order, and the words that follow it, at some length.',
      );
      return () => publish(target, GUARANTEED, payloadOf(1, text), 1);
    },
  },
];
