import { LoggedAction } from '../../../gen/ts/waybill/v1/event_log_service_pb.js';
import type { QueueStats } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import type { Client, Entry } from '../model/client.js';
import { type TypeName, TYPES } from '../model/definitions.js';
import type { Office, Operation } from './office.js';

export const browseQueue: Operation = {
  weight: 3,
  run: (office) => browse(office, office.dice.pick([...office.broker.consumers, office.broker.morgue]), 20),
};

export const readCounters: Operation = {
  weight: 3,
  run: (office) => (office.dice.chance(0.5) ? readQueueStats(office) : readTypeStats(office, office.dice.pick(TYPES))),
};

export const trimEventLog: Operation = {
  weight: 1,
  fits: (plan) => plan.eventLogging,
  run: (office) => office.alone('trim', () => readAndTrimEventLog(office, 20)),
};

export const takeBackup: Operation = {
  weight: 0.4,
  async run({ operator, backups }) {
    const op = operator.begin('take a backup');
    const bytes = await operator.call(op, async (api, options) => {
      const pieces: Uint8Array[] = [];
      for await (const { part } of api.backups.createBackup({}, options))
        if (part.case === 'piece') pieces.push(part.value);
      return Buffer.concat(pieces);
    });
    if (bytes) backups.push({ op, bytes });
  },
};

/** The first events of a queue. */
export async function browse(
  office: Office,
  client: Client,
  pageSize: number,
): Promise<{ entry: Entry; held: boolean }[] | undefined> {
  const op = office.operator.begin(`browse ${client.id}`);
  const reply = await office.operator.call(op, (api) => api.queues.browseQueue({ queue: client.id, pageSize }));
  return reply?.page!.events.map(({ queued, held }) => ({ entry: office.see(client, queued!, op), held }));
}

export async function readQueueStats({ operator, broker }: Office): Promise<QueueStats[] | undefined> {
  const op = operator.begin("read the queues' statistics");
  const reply = await operator.call(op, (api) => api.clients.listQueueStats({}));
  for (const { name, length, acknowledged, deadLettered } of reply?.queues ?? []) {
    if (!broker.consumers.some(({ id }) => id === name)) continue;
    const reading = { of: name, start: op.start, end: op.end };
    broker.readings.push(
      { ...reading, counter: 'length', value: Number(length) },
      { ...reading, counter: 'acknowledged', value: Number(acknowledged?.count ?? 0) },
      { ...reading, counter: 'deadLettered', value: Number(deadLettered) },
    );
  }
  return reply?.queues;
}

export async function readTypeStats({ operator, broker }: Office, name: TypeName): Promise<void> {
  const op = operator.begin(`read the statistics of ${name}`);
  const stats = (await operator.call(op, (api) => api.types.getEventTypeStats({ name })))?.stats;
  if (!stats) return;
  const value = Number(stats.published?.count ?? 0) + Number(stats.delivered?.count ?? 0);
  broker.readings.push({ counter: 'published', of: name, value, start: op.start, end: op.end });
}

export async function readLastSequence({ operator, broker }: Office, { id }: Client): Promise<void> {
  const op = operator.begin(`read the last sequence number of ${id}`);
  const reply = await operator.call(op, (api) => api.clients.getClient({ clientId: id }));
  const value = Number(reply?.lastSequence);
  if (reply) broker.readings.push({ counter: 'lastSequence', of: id, value, start: op.start, end: op.end });
}

/** Reads the oldest entries, and deletes as many. */
export async function readAndTrimEventLog(office: Office, pageSize: number): Promise<void> {
  const { operator, broker, world, node } = office;
  const list = operator.begin('read the event log');
  const entries = (await operator.call(list, (api) => api.eventLog.listLoggedEvents({ pageSize })))?.entries ?? [];
  for (const { number, action, clientId, event } of entries) {
    const acknowledger = action === LoggedAction.ACKNOWLEDGE ? clientId : undefined;
    broker.logged.set(number, { event: office.recognize(event!.type, event!.body.value), acknowledger });
  }
  if (entries.length === 0) return;
  const op = operator.begin(`delete ${entries.length} entries of the event log`);
  await operator.call(op, (api) => api.eventLog.deleteLoggedEvents({ count: BigInt(entries.length) }), {
    inSteps: true,
  });
  await world.settled(node);
  // A restart takes the volatile entries, and so moves others to the front.
  if (broker.mayStop(list.start, world.loop.now)) broker.blindTrims.push(op);
}
