import { writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { type Channel, type ChannelModel, connect, type Message } from 'amqplib';
import type { Arrivals } from '../kit/arrivals.js';
import { freePort, Program } from '../kit/program.js';
import type { Bench } from '../kit/scenario.js';
import { type Route, type System, WINDOW } from '../kit/traffic.js';

const EXCHANGE = 'amq.fanout';

/** A fanout exchange and a quorum queue for each consumer, which syncs before it confirms. */
export async function startRabbitMq(bench: Bench, path: string): Promise<System> {
  const folder = bench.folder();
  const [port, nodePort, mapperPort] = [await freePort(), await freePort(), await freePort()];
  const config = [`listeners.tcp.1 = 127.0.0.1:${port}`, 'distribution.listener.interface = 127.0.0.1'];
  writeFileSync(join(folder, 'rabbitmq.conf'), `${config.join('\n')}\n`);
  const env = {
    PATH: [dirname(path), process.env.PATH].join(delimiter),
    HOME: folder,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(mapperPort),
    RABBITMQ_NODENAME: 'bench@localhost',
    RABBITMQ_DIST_PORT: String(nodePort),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: folder,
    RABBITMQ_LOGS: '-',
  };
  // Erlang would otherwise start its port mapper as a daemon, which outlives the run.
  await new Program(bench, 'epmd', ['-d'], env).printed(/epmd running/);
  const program = new Program(bench, path, [], env);
  const [, version] = await program.printed(/Starting RabbitMQ (\d+\.\d+)[^]*Server startup complete/);
  return { name: `RabbitMQ ${version} quorum queue`, open: (consumers) => open(port, consumers) };
}

async function open(port: number, consumers: Arrivals[]): Promise<Route> {
  const connections: ChannelModel[] = [];
  const dial = async (): Promise<ChannelModel> => {
    const connection = await connect({ hostname: '127.0.0.1', port }, { noDelay: true });
    connections.push(connection);
    return connection.on('error', (error) => consumers[0].fail(error));
  };
  const publisher = await (await dial()).createConfirmChannel();
  const queues = consumers.map((_, index) => `queue-${index}`);
  const channels: Channel[] = [];
  for (const [index, queue] of queues.entries()) {
    await publisher.assertQueue(queue, { durable: true, arguments: { 'x-queue-type': 'quorum' } });
    await publisher.bindQueue(queue, EXCHANGE, '');
    channels.push(await (await dial()).createChannel());
    await consume(channels[index], queue, consumers[index]);
  }
  return {
    publish: (message) =>
      new Promise<void>((resolve, reject) => {
        publisher.publish(EXCHANGE, '', message, { persistent: true }, (error: Error | null) =>
          error ? reject(error) : resolve(),
        );
      }),
    // AMQP does not confirm an acknowledgement. A call behind it on the channel shows at least that it was read.
    async settle() {
      await new Promise(setImmediate);
      await Promise.all(channels.map((channel) => channel.checkExchange(EXCHANGE)));
    },
    async close() {
      for (const queue of queues) await publisher.deleteQueue(queue);
      for (const connection of connections) await connection.close();
    },
  };
}

/** One acknowledgement covers all that arrived in a turn of the event loop. */
async function consume(channel: Channel, queue: string, arrivals: Arrivals): Promise<void> {
  let latest: Message | undefined;
  const acknowledge = (): void => {
    if (latest) channel.ack(latest, true);
    latest = undefined;
  };
  await channel.prefetch(WINDOW);
  await channel.consume(queue, (message) => {
    if (!message) return;
    if (!latest) setImmediate(acknowledge);
    latest = message;
    arrivals.take(message.content);
  });
}
