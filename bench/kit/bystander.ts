import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { connect } from '../../src/client/index.js';
import { processorMs } from './footprint.js';

const PAUSE_MS = 10;

export interface BystanderTask {
  readonly address: string;
  /** The server's. */
  readonly pid: number;
  readonly group: string;
  readonly type: string;
}

/**
 * Publishes one small event after another, from a thread of its own, so that making a load does not hold it up. Returns a
 * function that stops it, and gives the most processor time that the server used while one of them waited.
 */
export async function startBystander(task: BystanderTask): Promise<() => Promise<number>> {
  const worker = new Worker(new URL(import.meta.url), { workerData: task });
  worker.unref();
  await once(worker, 'message');
  const answer = once(worker, 'message') as Promise<[number]>;
  answer.catch(() => {}); // It is awaited when the load is over.
  return async () => {
    worker.postMessage('stop');
    const [longestMs] = await answer;
    await worker.terminate();
    return longestMs;
  };
}

async function standBy({ address, pid, group, type }: BystanderTask): Promise<void> {
  const client = await connect(address, { credentials: {} }).openClient({ group, temporary: true });
  await client.publish(type, {});
  let stopped = false;
  parentPort!.once('message', () => (stopped = true)).postMessage('ready');
  let longestMs = 0;
  while (!stopped) {
    const before = processorMs(pid);
    await client.publish(type, {});
    longestMs = Math.max(longestMs, processorMs(pid) - before);
    await sleep(PAUSE_MS);
  }
  parentPort!.postMessage(longestMs);
}

if (!isMainThread) await standBy(workerData as BystanderTask);
