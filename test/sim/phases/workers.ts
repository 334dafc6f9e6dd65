import { runCrew } from '../workload/crew.js';
import type { Office } from '../workload/office.js';
import { Process } from '../world/process.js';
import { connect, dial } from '../world/product.js';

const RULE = 'failing workers complete each key in order, and only proven failures make a dead letter';

/**
 * Runs workers that throw, hang and are killed, on a queue of their own. No other fault is at work, so every failure that the
 * Broker may count is known.
 */
export async function employWorkers({ world, node, operator }: Office): Promise<void> {
  const { network, loop, journal } = world;
  const dice = world.dice.fork('workers');
  let started = 0;
  const paths = ['max_stored_bytes', 'max_volatile_bytes'];
  await operator.insist('lift the quotas', (api) => api.brokers.updateBroker({ settings: {}, updateMask: { paths } }));
  const broken = await runCrew({
    dice,
    jobs: dice.integer(10, 50),
    deadlineMs: 2000,
    connection: operator.sdk,
    sleep: (ms) => loop.sleep(ms),
    note: (text) => journal.note(`${node.name}: ${text}`),
    start() {
      const name = `worker-${++started}`;
      const process = new Process(network, { name, clockOffsetMs: 0 }, dice.fork(name), 0);
      return {
        connection: connect(dial(node.address, {}, process.environment)),
        kill() {
          journal.fault('a killed worker', `${name} is killed`);
          process.alive = false;
          for (const connection of network.connectionsOf(name)) connection.die(name, world.plan.latencyMs);
        },
      };
    },
  });
  if (broken.length > 0) world.fail(RULE, broken[0]);
}
