import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import type { Client } from '../model/client.js';
import { acknowledge } from '../workload/consuming.js';
import type { Office } from '../workload/office.js';
import { closeDesk, openDesk, receive } from '../workload/sessions.js';
import { readAndTrimEventLog, readQueueStats } from '../workload/watching.js';
import type { World } from '../world/world.js';
import { atEach, eventually } from './recovery.js';

/** Empties every queue the way its owner would, so that the model sees all that was left. */
export async function drain(world: World, site: readonly Office[]): Promise<void> {
  // An event between two Brokers can escape one round of looks, but not two.
  for (let round = 0; round < Math.min(site.length, 3); round++) {
    // Behind a small quota or limit, events come a few at a time. Patience runs out only once they stop coming.
    for (let drained = false; !drained;) {
      const taken = countTaken(site);
      await eventually(world, 'everything drains once the faults end', async () => {
        const trouble = await atEach(site, drainOnce);
        drained = !trouble;
        return taken === countTaken(site) ? trouble : undefined;
      });
    }
  }
}

function countTaken(site: readonly Office[]): number {
  return site.flatMap(({ broker }) => broker.lasting).reduce((sum, { entries }) => sum + entries.size, 0);
}

async function drainOnce(office: Office): Promise<string | undefined> {
  const { operator, broker, world } = office;
  // Reading the event log brings it up to date, so that comes before its length is believed.
  if (world.plan.eventLogging) await readAndTrimEventLog(office, 10_000);
  const filled = (await readQueueStats(office))?.filter(({ length }) => length > 0);
  if (!filled) return `${broker.name} does not answer.`;
  for (const { name, kind } of filled) {
    const client = broker.clients.get(name);
    if (client) await consumeAll(office, client);
    if (kind !== QueueKind.LINK_DEAD_LETTERS) continue;
    await operator.ask(`empty ${name}`, (api) =>
      api.queues.deleteMatchingEvents({ queue: name, selection: { all: true } }),
    );
  }
  const left = filled.map(({ name, length }) => `${length} events in ${name}`);
  return left.length > 0 ? `${broker.name} still has ${left.join(' and ')}.` : undefined;
}

async function consumeAll(office: Office, client: Client): Promise<void> {
  const desk = await openDesk(office, office.alice, client);
  if (!desk) return;
  // A call returns only what it has at hand, which is little if the caches are small.
  while ((await receive(office, desk, 10_000, 0)) && desk.held.length > 0) {
    const op = await acknowledge(office, desk, desk.held.splice(0));
    if (!op?.confirmed) break;
  }
  await closeDesk(desk);
}
