import { mixOf } from '../plan.js';
import { crash, type Fault, FAULTS, slowDisk } from '../workload/faults.js';
import type { Office } from '../workload/office.js';
import { OPERATIONS } from '../workload/operations.js';
import type { World } from '../world/world.js';

/** An operation with less weight than this is picked a few times in a run. */
const RARE = 4;
const AIMED = ['slow', 'slow', 'failed', 'failed', 'failed', 'slow disk'] as const;

/** Starts the operations and the faults, each at its time whatever else is running, and waits for the operations. */
export async function storm(world: World, site: readonly Office[]): Promise<void> {
  const { plan, loop, nodes } = world;
  const [dice, faultDice] = [world.dice.fork('storm'), world.dice.fork('faults')];
  const fitting = <Item extends Pick<Fault, 'fits'>>(items: readonly Item[]): Item[] =>
    items.filter((item) => item.fits?.(plan) ?? true);
  const running: Promise<unknown>[] = [];

  // Some kinds of operation end early, so that what they leave behind is not always mended by the next of them.
  const operations = mixOf(fitting(OPERATIONS), dice).map((operation) => ({
    ...operation,
    untilMs: plan.stormMs * (dice.chance(0.25) ? dice.fraction() : 1),
  }));
  // Operations come in bursts, within which they meet in the same few commits.
  const burstiness = dice.fraction() * 0.8;
  for (let atMs = 0; running.length < plan.operations;) {
    atMs = dice.chance(burstiness) ? atMs + dice.scale(0.01, 2 * plan.commitMs) : dice.fraction() * plan.stormMs;
    const current = operations.filter(({ untilMs }) => untilMs >= Math.min(atMs, plan.stormMs));
    if (current.length === 0) continue;
    const [operation, office] = [dice.weighted(current), dice.pick(site)];
    // Faults that fall evenly on all commits would seldom meet those of a rare operation.
    const aimed = operation.weight < RARE && dice.chance(plan.aim) ? dice.pick(AIMED) : undefined;
    const run = (): Promise<unknown> => {
      world.operations++;
      if (aimed === 'slow disk' && world.stormy) slowDisk.strike(world, office.node, faultDice);
      else if (aimed !== 'slow disk') office.node.nextCommit ??= aimed;
      return operation.run(office);
    };
    running.push(loop.sleep(atMs).then(run));
  }

  const faults = mixOf(fitting(FAULTS), dice);

  for (let count = 0; count < plan.faults; count++) {
    const [fault, node] = [dice.weighted(faults), dice.pick(nodes)];
    loop.after(dice.fraction() * plan.stormMs, () => fault.strike(world, node, faultDice));
  }

  world.stormy = true;
  await loop.sleep(plan.stormMs);
  if (plan.endsInCrash) crash.strike(world, Object.assign(dice.pick(nodes), { cold: true }), faultDice);
  world.stormy = false;
  world.journal.note('no more faults are started');
  await Promise.all(running);
}
