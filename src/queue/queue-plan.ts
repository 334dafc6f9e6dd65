import type { Note } from './entry.js';
import type { Queue } from './queue.js';
import type { StagedPages } from './storage/staged-pages.js';

/** Events that follow each other in large work, and enter one queue with one note. */
interface Run {
  readonly first: number;
  end: number;
  readonly note: Note | undefined;
}

/** Which events of some large work are to enter one queue. It costs far less than their entries would. */
export class QueuePlan {
  count = 0;
  bytes = 0;
  /** Set once its pages are being made. */
  staged: StagedPages | undefined;
  /** Set instead if its entries are few enough for an ordinary commit. */
  entries: { readonly receipt: number }[] | undefined;
  private readonly runs: Run[] = [];

  constructor(readonly queue: Queue) {}

  /** Reserves room in the queue. Returns whether that took a new run. */
  add(event: number, size: number, note: Note | undefined): boolean {
    this.count++;
    this.bytes += size;
    this.queue.reservedLength++;
    this.queue.reservedBytes += size;
    const last = this.runs.at(-1);
    const continues = last?.end === event && last.note === note;
    if (continues) last.end++;
    else this.runs.push({ first: event, end: event + 1, note });
    return !continues;
  }

  /** Visits its events in order, and yields after each `groupSize` of them and after the last. */
  *visit(groupSize: number, visitor: (event: number, note: Note | undefined) => void): Generator<void> {
    let visited = 0;
    for (const { first, end, note } of this.runs) {
      for (let event = first; event < end; event++) {
        visitor(event, note);
        if (++visited % groupSize === 0 || visited === this.count) yield;
      }
    }
  }

  /** Known once the work is committed. Zero if the queue was dropped before. */
  receiptAt(index: number): number {
    return this.staged?.positionOf(index) ?? this.entries?.[index].receipt ?? 0;
  }

  releaseRoom(): void {
    this.queue.reservedLength -= this.count;
    this.queue.reservedBytes -= this.bytes;
  }
}
