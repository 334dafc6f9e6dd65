import type { DeadLetterReason } from '../../gen/ts/waybill/v1/event_pb.js';
import { LIMITS } from '../base/limits.js';
import type { Entry } from './entry.js';

export type DiscardReason = DeadLetterReason.EXPIRED | DeadLetterReason.MAX_DELIVERIES;

/** How long an event waits after it has failed. */
export interface Wait {
  /** The wait after a first failure, which then doubles. Zero: none. */
  readonly backoffMs: number;
  readonly maxBackoffMs: number;
}

/** How a queue hands out its events. Its owner may replace the policy at any time, but not change the first two. */
export interface QueuePolicy extends Wait {
  /** Which hash of an event holds back later ones. */
  readonly ordering: 'key' | 'publisher' | 'none';
  /** Whether holders compete. If not, nobody need track who has which key. */
  readonly shared: boolean;
  /** Whether the highest priority goes first. */
  readonly priorities: boolean;
  /** Zero: none. */
  readonly ackDeadlineMs: number;
  /** Failures after which an event is discarded. Zero: no maximum. */
  readonly maxFailures: number;
  /** Whether expired events stay, as they do in a log, from which nothing is handed out. */
  readonly keepsExpired?: boolean;
  /**
   * Takes events out of the queue, in a unit of work that it decides before it returns. Expired events must be taken.
   * Others that it leaves stay in the queue and are tried again. Unset: expired events are just removed.
   */
  readonly discard?: (entries: Entry[], reason: DiscardReason) => void;
  /** Called when the last suspension of the queue ends, so that its owner can catch up on what had to wait. */
  readonly resumed?: () => void;
}

export const PLAIN_POLICY: QueuePolicy = {
  ordering: 'none',
  shared: false,
  priorities: false,
  ackDeadlineMs: 0,
  backoffMs: 0,
  maxBackoffMs: 0,
  maxFailures: 0,
};

/** @param maxBackoffMs Zero: 100 times the first wait. */
export function doublingWait(backoffMs: number, maxBackoffMs: number): Wait {
  return { backoffMs, maxBackoffMs: maxBackoffMs || Math.min(100 * backoffMs, LIMITS.delayMs) };
}

export function fixedWait(delayMs: number): Wait {
  return { backoffMs: delayMs, maxBackoffMs: delayMs };
}

export function backoffAfter({ backoffMs, maxBackoffMs }: Wait, failures: number): number {
  return Math.min(backoffMs * 2 ** Math.min(failures - 1, 40), maxBackoffMs);
}

export function orderingKey(policy: QueuePolicy, entry: Entry): number {
  if (policy.ordering === 'key') return entry.body.key;
  return policy.ordering === 'publisher' ? entry.body.publisher : 0;
}
