import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { type Connection, type EnvelopeOptions, hasReason, type Settlement } from '../../src/client/index.js';
import type { Arrivals } from '../kit/arrivals.js';
import { eventObject, FIELDS, FILTER, FIRST_ID, serialOf, TYPE } from '../kit/events.js';
import { type Route, type System, WINDOW } from '../kit/traffic.js';
import type { Endpoint } from './waybill-server.js';

export const GROUP = 'bench';

export interface WaybillOptions {
  name?: string;
  /** The filter of each consumer's subscription. */
  filter?: string;
  storageType?: StorageType;
  /** Where the consumers connect, if not where the publisher does. It must come to know the type and the group. */
  consumeFrom?: Endpoint;
  /** Whether events are published as objects, and their fields read. */
  objects?: boolean;
  /** Makes the envelope of each event. */
  envelope?: () => EnvelopeOptions;
}

/** Waybill through the public SDK: one `publish()` and one `ack()` for each event. */
export async function waybillSystem(endpoint: Endpoint, options: WaybillOptions = {}): Promise<System> {
  await defineOrders(endpoint, options.storageType);
  return { name: options.name ?? 'Waybill', open: (consumers) => open(endpoint, consumers, options) };
}

/** Defines the benchmark's event type and client group, unless they are there. */
export async function defineOrders(endpoint: Endpoint, storageType = StorageType.GUARANTEED): Promise<void> {
  const connection = endpoint.connect();
  try {
    await connection
      .service(EventTypeService)
      .setEventTypes({ eventTypes: [{ name: TYPE, fields: FIELDS, storageType }] });
    const clientGroup = { name: GROUP, canPublish: [TYPE], canSubscribe: [TYPE] };
    await connection.service(ClientGroupService).createClientGroup({ clientGroup });
  } catch (error) {
    if (!hasReason(error, 'GROUP_EXISTS')) throw error;
  } finally {
    await connection.close();
  }
}

/** Makes a durable client, whose queue fills until someone consumes it. Returns its id. */
export async function createSubscriber(connection: Connection, filters = [FILTER], id = ''): Promise<string> {
  const subscriptions = filters.map((filter) => ({ type: TYPE, filter }));
  const { client } = await connection
    .service(ClientService)
    .createClient({ client: { id, group: GROUP, subscriptions } });
  return client?.id ?? id;
}

export async function destroySubscribers(endpoint: Endpoint, ids: string[]): Promise<void> {
  const connection = endpoint.connect();
  await Promise.all(ids.map((clientId) => connection.service(ClientService).deleteClient({ clientId })));
  await connection.close();
}

/** Starts consuming a client's queue. Returns what stops it, once the last acknowledgement is confirmed. */
export async function consume(
  connection: Connection,
  id: string,
  arrivals: Arrivals,
  objects = false,
): Promise<() => Promise<void>> {
  const consumer = (await connection.openClient({ id })).consume({ prefetch: WINDOW });
  let acknowledged: Settlement | undefined;
  const read = async (): Promise<void> => {
    for await (const batch of consumer.batches()) {
      for (const event of batch) {
        acknowledged = event.ack();
        if (objects) arrivals.takeSerial(Number(event.fields.id) - FIRST_ID);
        else arrivals.take(event.payload);
      }
    }
  };
  read().catch((error) => arrivals.fail(error));
  return async () => {
    await acknowledged;
    await consumer.close();
  };
}

async function open(endpoint: Endpoint, consumers: Arrivals[], options: WaybillOptions): Promise<Route> {
  const { filter = FILTER, consumeFrom = endpoint, objects, envelope } = options;
  const readers = await Promise.all(
    consumers.map(async (arrivals) => {
      const connection = consumeFrom.connect();
      const id = await createSubscriber(connection, [filter]);
      return { connection, id, stop: await consume(connection, id, arrivals, objects) };
    }),
  );
  const connection = endpoint.connect();
  const publisher = await connection.openClient({ group: GROUP, temporary: true });
  return {
    publish: (message) => publisher.publish(TYPE, objects ? eventObject(serialOf(message)) : message, envelope?.()),
    settle: async () => void (await Promise.all(readers.map(({ stop }) => stop()))),
    async close() {
      await Promise.all([connection.close(), ...readers.map((reader) => reader.connection.close())]);
      await destroySubscribers(
        consumeFrom,
        readers.map(({ id }) => id),
      );
    },
  };
}
