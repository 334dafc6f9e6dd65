import type { Op } from './op.js';

/** One event of the phase that schedules, cancels and repeats. */
export interface Reminder {
  readonly n: number;
  /** Its idempotency key. Empty: it has none. */
  readonly key: string;
  /** By the Broker's wall clock. Zero: it has no delivery time. */
  readonly dueMs: number;
  /** The call or the transaction that sends it. */
  readonly op: Op;
  eventId?: string;
  /** What the Broker said of it. */
  fate?: 'scheduled' | 'routed' | 'duplicate';
  /** The event that it was said to repeat. */
  original?: string;
  /** Each call that named it, with whether the answer listed it as cancelled. */
  readonly cancellations: { readonly op: Op; cancelled?: boolean }[];
}

export interface Breach {
  readonly rule: string;
  readonly text: string;
}

const ONCE = 'a scheduled event is routed exactly once, unless it is cancelled';
const NEVER = 'a cancelled event is never routed';
const KEYS = 'a key is taken once';
const TIES = 'events that are due together keep their order';

/** Judges what the programs were told against the one queue that takes every reminder, once all are due. */
export function* breachesOf(reminders: readonly Reminder[], queued: readonly Reminder[]): Generator<Breach> {
  for (const reminder of reminders) {
    const { n, op, fate, cancellations } = reminder;
    const times = queued.filter((each) => each === reminder).length;
    const cancelled = cancellations.filter((each) => each.cancelled).length;
    const mayBeCancelled = cancelled > 0 || cancellations.some((each) => each.op.outcome === 'unknown');
    if (times > 1) yield { rule: ONCE, text: `Reminder ${n} is queued ${times} times.` };
    if (times > 0 && op.refused)
      yield { rule: ONCE, text: `Reminder ${n} is queued, but "${op.what}" took no effect.` };
    if (times > 0 && fate === 'duplicate') yield { rule: KEYS, text: `Reminder ${n} is queued, but was a duplicate.` };
    if (times === 0 && (fate === 'routed' || (fate === 'scheduled' && !mayBeCancelled)))
      yield { rule: ONCE, text: `Reminder ${n} was confirmed, and is lost.` };
    if (cancelled + times > 1)
      yield { rule: NEVER, text: `Reminder ${n} was cancelled ${cancelled} times, and queued ${times} times.` };
    if (fate === 'duplicate' && !reminders.some((first) => mayRepeat(reminder, first)))
      yield { rule: KEYS, text: `Reminder ${n} was a duplicate of ${reminder.original}, which did not have its key.` };
  }
  for (const [index, first] of queued.entries()) {
    for (const second of queued.slice(index + 1)) {
      // An event that has been routed cannot be cancelled, so it keeps its key for the rest of the run.
      if (first.key !== '' && first.key === second.key && first !== second)
        yield { rule: KEYS, text: `Reminders ${first.n} and ${second.n} are both queued under "${first.key}".` };
      const publishedBefore = second.op === first.op ? second.n < first.n : second.op.doneBy(first.op.start);
      if (publishedBefore && first.dueMs === second.dueMs && first.fate === 'scheduled' && second.fate === 'scheduled')
        yield { rule: TIES, text: `Reminder ${first.n} has overtaken ${second.n}.` };
    }
  }
}

/** Whether one reminder may have had the key that another found taken. */
function mayRepeat(duplicate: Reminder, first: Reminder): boolean {
  const { key, op, original = first.eventId } = duplicate;
  if (first === duplicate || first.key !== key || first.fate === 'duplicate') return false;
  if (first.op.refused && first.op.end < op.start) return false;
  if (first.cancellations.some((each) => each.cancelled && each.op.doneBy(op.start))) return false;
  return first.eventId === undefined ? !first.op.refused : first.eventId === original;
}
