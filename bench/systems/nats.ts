import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AckPolicy, jetstream, jetstreamManager, type JsMsg, StorageType } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import type { Arrivals } from '../kit/arrivals.js';
import { Program } from '../kit/program.js';
import type { Bench } from '../kit/scenario.js';
import { type Route, type System, WINDOW } from '../kit/traffic.js';

const STREAM = 'orders';
const PATIENCE_MS = 60_000;

/** One file stream, with a durable pull consumer for each consumer. Unless told to, NATS syncs every two minutes. */
export async function startNats(bench: Bench, path: string, { sync = true } = {}): Promise<System> {
  const folder = bench.folder();
  const storage = `store_dir: ${JSON.stringify(folder)}${sync ? ', sync_interval: always' : ''}`;
  writeFileSync(join(folder, 'nats.conf'), `listen: "127.0.0.1:-1"\njetstream { ${storage} }\n`);
  const program = new Program(bench, path, ['--config', join(folder, 'nats.conf')]);
  const [, version, address] = await program.printed(/Version: +(\d+\.\d+)[^]*client connections on (\S+)[^]*is ready/);
  return {
    name: `NATS ${version} JetStream${sync ? '' : ', no sync'}`,
    open: (consumers) => open(address, consumers),
  };
}

async function open(address: string, consumers: Arrivals[]): Promise<Route> {
  // Otherwise the client captures a stack trace for every publish.
  const dial = (): Promise<NatsConnection> => connect({ servers: address, noAsyncTraces: true, reconnect: false });
  const connection = await dial();
  const manager = await jetstreamManager(connection, { timeout: PATIENCE_MS });
  await manager.streams.add({ name: STREAM, subjects: [STREAM], storage: StorageType.File });
  const readers: NatsConnection[] = [];
  for (const [index, arrivals] of consumers.entries()) {
    const name = `consumer-${index}`;
    await manager.consumers.add(STREAM, { durable_name: name, ack_policy: AckPolicy.All, max_ack_pending: -1 });
    readers.push(await dial());
    await consume(readers[index], name, arrivals);
  }
  const publisher = jetstream(connection, { timeout: PATIENCE_MS });
  return {
    publish: (message) => publisher.publish(STREAM, message),
    async settle() {
      await new Promise(setImmediate);
      await Promise.all(readers.map((reader) => reader.flush()));
    },
    async close() {
      for (const reader of readers) await reader.close();
      await manager.streams.delete(STREAM);
      await connection.close();
    },
  };
}

/** One acknowledgement covers all that arrived in a turn of the event loop. */
async function consume(connection: NatsConnection, name: string, arrivals: Arrivals): Promise<void> {
  let latest: JsMsg | undefined;
  const acknowledge = (): void => {
    latest?.ack();
    latest = undefined;
  };
  const consumer = await jetstream(connection).consumers.get(STREAM, name);
  const messages = await consumer.consume({
    max_messages: WINDOW,
    callback(message) {
      if (!latest) setImmediate(acknowledge);
      latest = message;
      arrivals.take(message.data);
    },
  });
  void connection.closed().then(() => messages.stop());
}
