import { findTool } from '../kit/program.js';
import type { Bench } from '../kit/scenario.js';
import type { System } from '../kit/traffic.js';
import { startNats } from './nats.js';
import { startRabbitMq } from './rabbitmq.js';
import { startRedis } from './redis.js';

const PEERS = { 'redis-server': startRedis, 'rabbitmq-server': startRabbitMq, 'nats-server': startNats };

/** Starts the peers that sync before they confirm. One that cannot be had is left out, except Redis, the fastest. */
export async function startPeers(bench: Bench): Promise<System[]> {
  const peers: System[] = [];
  for (const [server, start] of Object.entries(PEERS)) {
    const required = start === startRedis;
    if (bench.settings.quick && !required) continue;
    const path = findTool(server);
    if (path) peers.push(await start(bench, path));
    else if (required) throw new Error(`The benchmark needs ${server}.`);
    else console.error(`Going on without ${server}.`);
  }
  return peers;
}
