import { create } from '@bufbuild/protobuf';
import { DeadLetterReason, DeadLetterSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Chore } from '../../base/chore.js';
import type { Engine, Entry, Remover, Work } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import type { Flow } from '../monitoring/flow.js';

/** Commits that shed a page each, and may be in flight at once. */
const SHED_COMMITS = 32;

/** Takes out of a queue the events that cannot stay there, and keeps them in another, with the reason. */
export class DeadLetters {
  private readonly shedding = new WeakMap<Destination, Chore>();
  /** Queues that shed, and were past their limit when they were last looked at. */
  private readonly overfull = new Set<Destination>();

  constructor(
    private readonly engine: Engine,
    private readonly flow: Flow,
  ) {}

  /**
   * Adds the move to a unit of work. The target's limit does not refuse them, and they no longer expire. With no target,
   * expired and revoked events are dropped, and others stay where they are.
   *
   * @returns Whether the events leave.
   */
  stage(
    source: Destination,
    entries: readonly Entry[],
    reason: DeadLetterReason,
    detail: string,
    work: Work,
    by: Remover = 'broker',
    target = source.deadLetterTarget(),
  ): boolean {
    if (!target && reason !== DeadLetterReason.EXPIRED && reason !== DeadLetterReason.NOT_PERMITTED) return false;
    const now = source.queue.now();
    for (const entry of entries) {
      work.remove(source.queue, entry, by);
      if (!target) continue;
      const { receipt, deliveries, past } = entry;
      const words = detail || past?.reason;
      const facts = { reason, detail: words, source: source.name, sourceReceipt: BigInt(receipt), deliveries };
      const note = { subscriptionIds: [], ...entry.note, deadLetter: create(DeadLetterSchema, facts) };
      work.carry(entry, target.queue, now, note);
    }
    this.flow.leaving(source, entries, { kind: 'discarded', reason, target }, work);
    work.onCommit(() => {
      for (const tally of [source.tally, source.totals]) {
        if (tally && reason === DeadLetterReason.EXPIRED) tally.edit().expired += entries.length;
        if (tally && target) tally.edit().deadLettered += entries.length;
      }
    });
    return true;
  }

  /** The same in a commit of its own, for which nobody waits. */
  discard(source: Destination, entries: readonly Entry[], reason: DeadLetterReason): void {
    this.engine.transactInBackground((work) => void this.stage(source, entries, reason, '', work));
  }

  /** Moves out the oldest events of a queue that is past its limit, if its group says so. */
  shed(source: Destination): void {
    if (isOverfull(source)) this.overfull.add(source);
    if (!mustShed(source)) return;
    if (!this.shedding.has(source)) this.shedding.set(source, new Chore(() => this.shedOldest(source)));
    // The engine has logged a failure, and `shedAgain` follows.
    this.shedding
      .get(source)!
      .run()
      .catch(() => {});
  }

  /** A queue stays past its limit while its events are held, while they have nowhere to go, and if a commit fails. */
  shedAgain(): void {
    for (const source of this.overfull) {
      if (!isOverfull(source)) this.overfull.delete(source);
      else if (source.deadLetterTarget()) this.shed(source);
    }
  }

  private async shedOldest(source: Destination): Promise<void> {
    const { queue } = source;
    let mayShedLater = false;
    let commits: Promise<unknown>[] = [];
    for await (const entries of queue.scan()) {
      let goesOn = false;
      mayShedLater ||= !entries.every(hasOverflowed);
      const commit = this.engine.transact((work) => void (goesOn = this.shedAmong(source, entries, work)));
      commit.catch(() => {}); // It is awaited below, but may fail while the next page is being read.
      commits.push(commit);
      if (!goesOn) return void (await Promise.all(commits));
      if (commits.length < SHED_COMMITS) continue;
      await Promise.all(commits);
      commits = [];
    }
    if (!mayShedLater) this.overfull.delete(source);
    await Promise.all(commits);
  }

  /** Returns whether later events must go too. */
  private shedAmong(source: Destination, entries: readonly Entry[], work: Work): boolean {
    if (!mustShed(source)) return false;
    let count = 0;
    let bytes = 0;
    const oldest = entries.filter((entry) => {
      if (hasOverflowed(entry) || !entry.waiting || !source.queue.available(entry)) return false;
      if (!isOver(source, count, bytes)) return false;
      count++;
      bytes += entry.body.size;
      return true;
    });
    return this.stage(source, oldest, DeadLetterReason.OVERFLOW, '', work) && mustShed(source);
  }
}

/** What has overflowed once stays, or two full queues could pass it back and forth for ever. */
function hasOverflowed({ note }: Entry): boolean {
  return note?.deadLetter?.reason === DeadLetterReason.OVERFLOW;
}

/** By what is committed, since the removals that are in flight may fail. */
function isOverfull({ queue, bounds }: Destination): boolean {
  return (
    !bounds.refusesWhenFull && !queue.dropped && (queue.length > bounds.maxLength || queue.bytes > bounds.maxBytes)
  );
}

function mustShed(source: Destination): boolean {
  const { queue, bounds } = source;
  return !bounds.refusesWhenFull && !queue.suspended && !queue.dropped && isOver(source, 0, 0);
}

/** Whether a queue would still be past its limit without some of its events. */
function isOver({ queue, bounds }: Destination, lessLength: number, lessBytes: number): boolean {
  return queue.latestLength - lessLength > bounds.maxLength || queue.latestBytes - lessBytes > bounds.maxBytes;
}
