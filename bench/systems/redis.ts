import { Redis } from 'ioredis';
import type { Arrivals } from '../kit/arrivals.js';
import { freePort, Program } from '../kit/program.js';
import type { Bench } from '../kit/scenario.js';
import { type Route, type System, WINDOW } from '../kit/traffic.js';

const STREAM = 'orders';
type Reply = [stream: Buffer, entries: [id: Buffer, fields: Buffer[]][]][];

/** One stream, with a consumer group for each consumer. It is spared snapshots, log rewrites and trimming. */
export async function startRedis(bench: Bench, path: string): Promise<System> {
  const port = await freePort();
  const program = new Program(bench, path, [
    ...['--bind', '127.0.0.1', '--port', String(port), '--dir', bench.folder()],
    ...['--appendonly', 'yes', '--appendfsync', 'always', '--save', '', '--auto-aof-rewrite-percentage', '0'],
  ]);
  const [, version] = await program.printed(/version=(\d+\.\d+)[^]*Ready to accept connections/);
  return { name: `Redis ${version} Streams`, open: (consumers) => open(port, consumers) };
}

async function open(port: number, consumers: Arrivals[]): Promise<Route> {
  const options = { host: '127.0.0.1', port, retryStrategy: null };
  const publisher = new Redis({ ...options, enableAutoPipelining: true });
  const stops: (() => Promise<void>)[] = [];
  for (const [index, arrivals] of consumers.entries()) {
    await publisher.xgroup('CREATE', STREAM, `group-${index}`, '$', 'MKSTREAM');
    const connection = new Redis(options);
    await connection.ping();
    stops.push(consume(connection, `group-${index}`, arrivals));
  }
  const settle = async (): Promise<void> => void (await Promise.all(stops.splice(0).map((stop) => stop())));
  return {
    publish: (message) => publisher.xadd(STREAM, '*', 'e', message),
    settle,
    async close() {
      await settle();
      await publisher.del(STREAM);
      publisher.disconnect();
    },
  };
}

/** One XACK for each batch, with the next read pipelined behind it. Returns what stops it. */
function consume(connection: Redis, group: string, arrivals: Arrivals): () => Promise<void> {
  let acknowledged: Promise<unknown> = Promise.resolve();
  let stopped = false;
  const read = async (): Promise<void> => {
    for (;;) {
      const args = ['GROUP', group, 'consumer', 'COUNT', WINDOW, 'BLOCK', 0, 'STREAMS', STREAM, '>'];
      const [[, entries]] = (await connection.callBuffer('XREADGROUP', args)) as Reply;
      const ids = entries.map(([id]) => id.toString('latin1'));
      acknowledged = connection.xack(STREAM, group, ...ids).catch((error) => arrivals.fail(error));
      for (const [, fields] of entries) arrivals.take(fields[1]);
    }
  };
  read().catch((error) => stopped || arrivals.fail(error));
  return async () => {
    await acknowledged;
    stopped = true;
    connection.disconnect();
  };
}
