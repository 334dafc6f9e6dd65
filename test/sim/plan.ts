import { type Site, SITES } from './model/site.js';
import type { Dice } from './world/dice.js';
import type { ServerLimits } from './world/product.js';

/** The configuration of one run. */
export interface Plan {
  readonly site: Site;
  readonly operations: number;
  /** How long operations and faults are started for. */
  readonly stormMs: number;
  /** How many of the faults in `workload/faults.ts` are started. */
  readonly faults: number;
  /** The chances of a fault in each commit, reply or call. */
  readonly rates: Readonly<Record<'slowCommit' | 'failedCommit' | 'unknownCommit' | 'lostReply' | 'timeout', number>>;
  /** The chance that a rare operation finds its commit slow or failing. */
  readonly aim: number;
  /** Whether the storm ends in a crash, from which a server starts on a slow disk. */
  readonly endsInCrash: boolean;
  readonly commitMs: number;
  readonly readMs: number;
  readonly latencyMs: number;
  /** The chance that a long job yields when it looks at the time. */
  readonly hurry: number;
  readonly caches: ServerLimits['caches'];
  /** Where large work begins. Unset: the defaults, which a run reaches only when it is in a hurry. */
  readonly slicing: ServerLimits['slicing'];
  readonly memoryBudgetBytes: number | undefined;
  /** Zero: the default, which no run reaches. */
  readonly quotaBytes: number;
  readonly eventLogging: boolean;
  /** Whether orders and quotes keep history. */
  readonly keepsHistory: boolean;
  readonly timeoutAction: 'commit' | 'abort';
}

/**
 * Each feature and fault is off in some runs and frequent in others. A run with all of them at once would reach few deep
 * states, since each undoes what another has built up.
 */
export function planOf(dice: Dice): Plan {
  const maybe = (chance: number, low: number, high: number): number =>
    dice.chance(chance) ? dice.scale(low, high) : 0;
  const small = { cachedEntries: dice.pick([0, 20, 300]), cachedEventBytes: dice.pick([0, 3000]) };
  return {
    site: dice.weighted(SITES),
    operations: dice.integer(200, 240),
    stormMs: dice.scale(4000, 20_000),
    faults: dice.integer(2, 12),
    rates: {
      slowCommit: maybe(0.7, 0.01, 0.15),
      failedCommit: maybe(0.55, 0.01, 0.2),
      unknownCommit: maybe(0.3, 0.003, 0.03),
      lostReply: maybe(0.4, 0.003, 0.03),
      timeout: maybe(0.3, 0.01, 0.08),
    },
    aim: maybe(0.6, 0.1, 0.6),
    endsInCrash: dice.chance(0.35),
    commitMs: dice.scale(0.5, 40),
    readMs: dice.scale(0.05, 20),
    latencyMs: dice.scale(0.1, 10),
    hurry: maybe(0.5, 0.02, 0.9),
    caches: dice.chance(0.6) ? small : undefined,
    quotaBytes: Math.round(maybe(0.25, 500, 8000)),
    eventLogging: dice.chance(0.4),
    keepsHistory: dice.fork('history').chance(0.3),
    timeoutAction: dice.pick(['commit', 'abort']),
    slicing: dice.chance(0.5)
      ? { directEntries: dice.pick([0, 1, 4]), directMs: 20, receiptGap: dice.pick([0, 300]) }
      : undefined,
    memoryBudgetBytes: Math.round(maybe(0.25, 30_000, 150_000)) || undefined,
  };
}

/** Some of a list, with their weights shaken. */
export function mixOf<Item extends { weight: number; always?: boolean }>(items: readonly Item[], dice: Dice): Item[] {
  const chosen = items.filter(({ always }) => dice.chance(0.5) || always);
  return chosen.map((item) => ({ ...item, weight: item.weight * dice.scale(1 / 3, 3) }));
}
