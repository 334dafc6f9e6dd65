import type { Clock } from './clock.js';
import type { FeatureSet } from './feature-set.js';
import type { Random } from './random.js';
import type { Scheduler } from './scheduler.js';

/**
 * All that would make two runs of the core differ, apart from its store and its network. The core takes these from
 * here and from no global, which lint checks, so that the simulator can repeat a run exactly.
 */
export interface Environment {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly random: Random;
  /** Unset: those of this release. A test gives others, to stand for an older or a newer one. */
  readonly features?: FeatureSet;
}
