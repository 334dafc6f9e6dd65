import { judge } from './checks/index.js';
import { auditQueues, chargesOf, differencesOf, memoryChargedBy } from './phases/audit.js';
import { drain } from './phases/drain.js';
import { Past, readHistory } from './phases/past.js';
import { atEach, calmDown, eventually, tidyUp } from './phases/recovery.js';
import { keepReminders } from './phases/reminders.js';
import { restoreOne } from './phases/restore.js';
import { setUp } from './phases/set-up.js';
import { storm } from './phases/storm.js';
import { employWorkers } from './phases/workers.js';
import { type Plan, planOf } from './plan.js';
import { Dice } from './world/dice.js';
import type { Step } from './world/journal.js';
import { type Violation, World } from './world/world.js';

/** A run takes about a minute of virtual time, and some ten thousand tasks. */
const LONGEST_MS = 1_200_000;
const MOST_TASKS = 1_000_000;

export interface Run {
  readonly seed: number;
  readonly plan: Plan;
  /** Over every commit and reply. */
  readonly hash: string;
  readonly operations: number;
  /** How many of each kind were injected. */
  readonly faults: ReadonlyMap<string, number>;
  readonly violations: readonly Violation[];
  readonly steps: readonly Step[];
}

/** Runs one seed. Runs must not overlap, since each takes over the process's handlers of uncaught errors. */
export async function simulate(seed: number, mostTasks = MOST_TASKS): Promise<Run> {
  const dice = new Dice(String(seed));
  const world = new World(planOf(dice.fork('plan')), dice);
  const { plan, loop, journal, violations } = world;
  const crash = (error: unknown): void =>
    void world.abort('nothing throws unheard', error instanceof Error ? error.stack! : String(error));
  const restore = takeOverProcess(crash);
  try {
    play(world).then(() => (world.over = true), crash);
    await loop.run(() => world.over || loop.now > LONGEST_MS || loop.turn > mostTasks).catch(crash);
  } finally {
    restore();
  }
  if (!world.over) world.fail('every call ends', `The run is stuck, with these calls open: ${openCalls(world)}.`);
  const { faults, steps } = journal;
  return { seed, plan, hash: journal.hash(), operations: world.operations, faults, violations, steps };
}

async function play(world: World): Promise<void> {
  const { nodes, history } = world;
  const site = await setUp(world);
  await storm(world, site);
  await calmDown(world);
  for (const office of site) await auditQueues(office);
  await tidyUp(world, site);
  if (world.dice.fork('ending').chance(0.3)) {
    await nodes[0].stop();
    await nodes[0].start();
    await auditQueues(site[0]);
  }
  await drain(world, site);
  if (world.plan.keepsHistory) for (const office of site) await readHistory(office);
  await eventually(world, 'quotas equal a scan', () => atEach(site, chargesOf));
  await eventually(world, 'what is charged returns to zero', () => atEach(site, memoryChargedBy));
  await eventually(world, 'the members of a territory agree', () => atEach(site, differencesOf));
  if (world.dice.fork('diary').chance(0.3)) await keepReminders(site[0]);
  if (world.dice.fork('crew').chance(0.3)) await employWorkers(site[0]);
  if (world.dice.fork('whether past').chance(0.3)) await new Past(site[0]).run();
  for (const node of nodes) {
    await node.stop();
    await node.checkStore();
  }
  const backedUp = site.find(({ backups }) => backups.length > 0);
  if (backedUp) await restoreOne(backedUp);
  for (const { rule, text, at } of judge(history)) world.fail(rule, text, at);
}

function openCalls({ network }: World): string {
  const calls = [...network.connections].flatMap(({ calls }) => [...calls]);
  return calls.map(({ path, connection: { from, to } }) => `${path.split('/')[2]} from ${from} to ${to}`).join(', ');
}

/** Makes uncaught errors the run's own, and fixes the process id, which a server writes to its stored log. */
function takeOverProcess(onError: (error: unknown) => void): () => void {
  const pid = Object.getOwnPropertyDescriptor(process, 'pid')!;
  const emitter: NodeJS.EventEmitter = process;
  const events = ['unhandledRejection', 'uncaughtException'].map((name) => ({ name, old: emitter.rawListeners(name) }));
  for (const { name } of events) emitter.removeAllListeners(name).on(name, onError);
  Object.defineProperty(process, 'pid', { ...pid, value: 1 });
  return () => {
    Object.defineProperty(process, 'pid', pid);
    for (const { name, old } of events) {
      emitter.off(name, onError);
      for (const listener of old) emitter.on(name, listener as () => void);
    }
  };
}
