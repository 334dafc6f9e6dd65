import { durationMs } from '@bufbuild/protobuf/wkt';
import { Chore } from '../../base/chore.js';
import { type Coverage, type Entry, PAGE_SLOTS, typeNumberIn } from '../../queue/index.js';
import type { HistoryParts } from './parts.js';
import type { TypeHistory } from './type-history.js';
import { Walk } from './walk.js';

const PAGES_PER_COMMIT = 8;
/** Types share pages, so those that are trimmed side by side have each page written once for all. */
const TYPES_AT_ONCE = 16;
/** A type that is past its size by this factor does not wait for the next regular round. */
const URGENT_EXCESS = 1.125;

/** Drops the events that are past the age or the size that their type allows, oldest first. */
export class Retention {
  private readonly chore = new Chore(() => this.round());

  constructor(
    private readonly parts: HistoryParts,
    private readonly closing: AbortSignal,
  ) {}

  trim(): void {
    void this.chore.run();
  }

  grew(kept: TypeHistory): void {
    if (kept.totals.bytes > URGENT_EXCESS * this.limitOf(kept).maxBytes) this.trim();
  }

  idle(): Promise<void> {
    return this.chore.idle();
  }

  private async round(): Promise<void> {
    const { engine, history } = this.parts;
    const waiting = [...history.all()].filter(({ totals }) => totals.length > 0 || totals.ended);
    const failures: unknown[] = [];
    const work = async (): Promise<void> => {
      for (let kept; !this.closing.aborted && (kept = waiting.shift());) {
        await this.trimType(kept).catch((error) => failures.push(error));
      }
    };
    await Promise.all(Array.from({ length: Math.min(waiting.length, TYPES_AT_ONCE) }, work));
    if (failures.length > 0) engine.health.report('history retention', failures[0]);
    else engine.health.recovered('history retention');
  }

  private async trimType(kept: TypeHistory): Promise<void> {
    const { engine, history } = this.parts;
    if (kept.totals.ended) {
      // The commit that ended it may have events of its own, which `history.end` does not cover yet.
      const walk = this.walk(kept);
      walk.to = Infinity;
      await this.drop(kept, walk, (own) => own);
      await engine.transact((work) => history.forget(work, kept));
      return;
    }
    const { maxAgeMs, maxBytes } = this.limitOf(kept);
    if (maxAgeMs < Infinity) await this.dropOld(kept, maxAgeMs);
    if (kept.totals.bytes > maxBytes) await this.dropExcess(kept);
  }

  /** The clock may have stepped, so pages that are dated in the future are passed over, and stop nothing. */
  private async dropOld(kept: TypeHistory, maxAgeMs: number): Promise<void> {
    const now = this.parts.clock.now();
    const cutoffMs = now - maxAgeMs;
    const walk = this.walk(kept, ({ earliestMs }) => earliestMs < cutoffMs);
    let head: number | undefined;
    for (const { number, all } of this.walk(kept).pages()) {
      const { earliestMs, latestMs } = all.coverage!;
      if (latestMs >= cutoffMs) head ??= number * PAGE_SLOTS;
      if (earliestMs < cutoffMs || earliestMs > now) continue;
      walk.to = number * PAGE_SLOTS;
      break;
    }
    const unchanged = (): boolean => this.limitOf(kept).maxAgeMs === maxAgeMs;
    const old = (own: Entry[]): Entry[] => own.filter(({ enqueuedAt }) => enqueuedAt < cutoffMs);
    if (await this.drop(kept, walk, old, unchanged)) kept.head = Math.max(kept.head, head ?? walk.to);
  }

  private async dropExcess(kept: TypeHistory): Promise<void> {
    const { engine, history } = this.parts;
    const excessBytes = (): number => kept.totals.bytes - this.limitOf(kept).maxBytes;
    for (const walk = this.walk(kept); !walk.atEnd && excessBytes() > 0; kept.head = walk.from) {
      await this.step(walk, (entries, pass) =>
        engine.transact((work) => {
          const oldest: Entry[] = [];
          let count = 0;
          for (let left = excessBytes(); left > 0 && count < entries.length; count++) {
            const entry = entries[count];
            if (!isOf(kept, entry) || !history.queue.available(entry)) continue;
            oldest.push(entry);
            left -= entry.body.size;
          }
          if (oldest.length > 0) history.remove(work, oldest, 'dropped');
          pass(count);
        }),
      );
    }
  }

  /** Drops what `choose` picks of a type's events for as long as `holds` does, and returns whether it got to the end. */
  private async drop(
    kept: TypeHistory,
    walk: Walk,
    choose: (own: Entry[]) => Entry[],
    holds = (): boolean => true,
  ): Promise<boolean> {
    const { engine, history } = this.parts;
    let held = true;
    while (held && !walk.atEnd) {
      await this.step(walk, async (entries, pass) => {
        const chosen = choose(entries.filter((entry) => isOf(kept, entry)));
        pass(entries.length);
        if (chosen.length === 0) return;
        await engine.transact((work) => {
          const available = chosen.filter((entry) => history.queue.available(entry));
          if ((held = holds())) history.remove(work, available, 'dropped');
        });
      });
    }
    return held;
  }

  private step(walk: Walk, use: Parameters<typeof walk.step<void>>[1]): Promise<void> {
    this.closing.throwIfAborted();
    return walk.step(PAGES_PER_COMMIT, use);
  }

  private walk(kept: TypeHistory, wants: (coverage: Coverage) => boolean = () => true): Walk {
    const { queue, end } = this.parts.history;
    return new Walk(queue, { from: kept.head, to: end }, (each) => (each.typeBits & kept.bit) !== 0 && wants(each));
  }

  private limitOf({ type }: TypeHistory): { maxAgeMs: number; maxBytes: number } {
    const limit = this.parts.catalog.type(type)?.record.history;
    return {
      maxAgeMs: limit?.maxAge ? durationMs(limit.maxAge) : Infinity,
      maxBytes: Number(limit?.maxBytes ?? 0) || Infinity,
    };
  }
}

function isOf(kept: TypeHistory, { note }: Entry): boolean {
  return typeNumberIn(note!.label!) === kept.number;
}
