import { create } from '@bufbuild/protobuf';
import { type QueueSize, QueueSizeSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import type { Queue } from '../queue/index.js';

const NAMED_QUEUES = 5;

/** The few queues that hold the most bytes, largest first. Empty ones are left out. */
export function largestQueues(queues: Iterable<Queue>): QueueSize[] {
  const largest: Queue[] = [];
  for (const queue of queues) {
    if (queue.length === 0 || queue.bytes <= (largest[NAMED_QUEUES - 1]?.bytes ?? -1)) continue;
    largest.push(queue);
    largest.sort((a, b) => b.bytes - a.bytes).splice(NAMED_QUEUES);
  }
  return largest.map(({ name, length, bytes }) =>
    create(QueueSizeSchema, { name, length: BigInt(length), bytes: BigInt(bytes) }),
  );
}
