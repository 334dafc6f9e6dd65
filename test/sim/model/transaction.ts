import type { Entry } from './client.js';
import { Op } from './op.js';

type Action = 'commit' | 'abort';

/** A transaction of several calls, and what can be concluded about its commit. */
export class Transaction {
  /** The commit, which its events and acknowledgements share. It is filled in by `conclude`. */
  readonly effect: Op;
  readonly acknowledged: Entry[] = [];
  prepare: Op | undefined;
  private readonly attempts: { readonly action: Action; readonly op: Op }[] = [];
  private heuristic: { readonly action: Action; readonly at: number } | undefined;

  /** @param timeout What happens if it stays prepared. */
  constructor(
    readonly externalId: string,
    private readonly timeout?: { readonly action: Action; readonly ms: number },
  ) {
    this.effect = new Op(`the commit of ${externalId}`, Infinity);
  }

  /** Whether it was prepared and then went, though nobody settled it. Ask once none is listed any more. */
  get vanished(): boolean {
    return this.prepare?.confirmed === true && !this.heuristic && this.attempts.every(({ op }) => op.refused);
  }

  attempt(action: Action, op: Op): void {
    this.attempts.push({ action, op });
  }

  seenHeuristic(action: Action, at: number): void {
    this.heuristic ??= { action, at };
  }

  /** Call it once no transaction is listed any more. */
  conclude(clockErrorMs: number): void {
    const { effect, prepare, timeout, heuristic } = this;
    const attempts = this.attempts.filter(({ op }) => !op.refused);
    const timeoutAt = prepare && !prepare.refused && timeout ? prepare.start + timeout.ms - clockErrorMs : Infinity;
    const commits = attempts.filter(({ action }) => action === 'commit').map(({ op }) => op);
    const confirmed = attempts.find(({ op }) => op.confirmed);
    const known = confirmed ? { action: confirmed.action, at: confirmed.op.end } : heuristic;

    const starts = commits.map(({ start }) => start);
    if (heuristic && !confirmed) starts.push(Math.max(timeoutAt, prepare?.start ?? 0));
    effect.start = Math.min(...starts);
    effect.end = known?.at ?? Math.max(0, ...commits.map(({ end }) => end));
    if (known) effect.outcome = known.action === 'commit' ? 'confirmed' : 'refused';
    else if (commits.length === 0) effect.outcome = 'refused';
    // One that was prepared and is gone has been settled, and nobody tried to abort it.
    else if (prepare?.confirmed && commits.length === attempts.length) effect.outcome = 'confirmed';

    if (!prepare?.confirmed) return;
    const end = Math.min(timeoutAt, ...attempts.map(({ op }) => op.start));
    for (const entry of this.acknowledged) entry.preparedDuring.push({ start: prepare.end, end });
  }
}
