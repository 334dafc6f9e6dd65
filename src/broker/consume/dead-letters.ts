import { create } from '@bufbuild/protobuf';
import { DeadLetterReason, DeadLetterSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { LIMITS } from '../../base/limits.js';
import type { Engine } from '../../queue/engine.js';
import type { Entry } from '../../queue/entry.js';
import { Work } from '../../queue/work.js';
import type { Destination } from '../clients/destination.js';
import type { Flow } from '../monitoring/flow.js';

/** Takes out of a queue the events that cannot stay there, and keeps them in another, with the reason. */
export class DeadLetters {
  private readonly shedding = new Set<Destination>();
  /** Those that were asked to shed during a round, which may have been too far along to notice why. */
  private readonly askedAgain = new WeakSet<Destination>();

  constructor(
    private readonly engine: Engine,
    private readonly flow: Flow,
  ) {}

  /**
   * Adds the move to a unit of work. The target's limit does not refuse them, and they no longer expire. With no target,
   * expired events are dropped, and others stay where they are.
   *
   * @returns Whether the events leave.
   */
  stage(
    source: Destination,
    entries: readonly Entry[],
    reason: DeadLetterReason,
    detail: string,
    work: Work,
    target = source.deadLetterTarget(),
  ): boolean {
    if (!target && reason !== DeadLetterReason.EXPIRED) return false;
    const now = source.queue.now();
    for (const entry of entries) {
      work.remove(source.queue, entry);
      if (!target) continue;
      const { receipt, deliveries } = entry;
      const facts = { reason, detail, source: source.name, sourceReceipt: BigInt(receipt), deliveries };
      const note = { subscriptionIds: entry.note?.subscriptionIds ?? [], deadLetter: create(DeadLetterSchema, facts) };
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
    const work = new Work();
    if (this.stage(source, entries, reason, '', work)) this.engine.submit(work);
  }

  /** Moves out the oldest events of a queue that is past its limit, if its group says so. */
  shed(source: Destination): void {
    if (source.refusesWhenFull || !isOver(source, 0, 0) || source.queue.suspended) return;
    if (this.shedding.has(source)) return void this.askedAgain.add(source);
    this.shedding.add(source);
    this.shedOnce(source).then(
      (moved) => this.shedding.delete(source) && (this.askedAgain.delete(source) || moved) && this.shed(source),
      () => this.shedding.delete(source), // The engine has logged it, and the next arrival tries again.
    );
  }

  private async shedOnce(source: Destination): Promise<boolean> {
    const { queue } = source;
    const work = new Work();
    let count = 0;
    let bytes = 0;
    try {
      for await (const entries of queue.scan()) {
        const oldest = entries.filter((entry) => {
          // What has overflowed once stays, or two full queues could pass it back and forth for ever.
          const overflowed = entry.note?.deadLetter?.reason === DeadLetterReason.OVERFLOW;
          if (overflowed || entry.holder || !queue.available(entry) || !isOver(source, count, bytes)) return false;
          count++;
          bytes += entry.body.size;
          return true;
        });
        if (queue.suspended || !this.stage(source, oldest, DeadLetterReason.OVERFLOW, '', work)) break;
        if (count >= LIMITS.batchEvents || !isOver(source, count, bytes)) break;
      }
    } finally {
      await this.engine.commit(work);
    }
    return work.changes.size > 0;
  }
}

/** Whether a queue would still be past its limit without some of its events. */
function isOver({ queue, maxLength, maxBytes }: Destination, lessLength: number, lessBytes: number): boolean {
  return queue.length - lessLength > maxLength || queue.bytes - lessBytes > maxBytes;
}
