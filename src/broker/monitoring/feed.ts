import { CancellableWait } from '../../base/cancellable-wait.js';
import type { Clock } from '../../base/clock.js';
import type { Numbering } from './numbering.js';
import type { BufferPage, RingBuffer } from './ring-buffer.js';

/** Small enough that encoding one message does not hold up publishers. */
const STREAMED_ENTRIES = 1000;
/** How often a narrowed stream with nothing to show says how far it has come, so that resuming finds no false gap. */
const PROGRESS_MS = 10_000;

export interface Reading<Item> {
  /** Zero: the oldest entry if `recent`, and otherwise the next. */
  readonly from: number;
  readonly recent: boolean;
  readonly wanted: (item: Item) => boolean;
  readonly signal: AbortSignal;
  /** Whether it asks for the items that are recorded only on request. */
  readonly optional?: boolean;
}

export interface MonitorFeedParts<Item> {
  readonly buffer: RingBuffer<Item>;
  readonly numbering: Numbering;
  readonly clock: Clock;
  /** Aborts when the Broker closes. */
  readonly closing: AbortSignal;
  /** Has items recorded until the returned function is called. */
  readonly demand?: (optional?: boolean) => () => void;
}

/** Serves a ring buffer to monitors, as a stream or by polling. */
export class MonitorFeed<Item> {
  constructor(private readonly parts: MonitorFeedParts<Item>) {}

  /** The first page comes at once. The next is read only when the monitor asks for it. */
  async *watch(reading: Reading<Item>): AsyncGenerator<BufferPage<Item>> {
    const { buffer, numbering, clock } = this.parts;
    const waiting = this.begin(reading);
    try {
      let next = this.startOf(reading);
      let sent = { next: 0, atMs: -Infinity };
      for (;;) {
        waiting.check();
        const page = buffer.read(next, reading.wanted, STREAMED_ENTRIES);
        next = page.next;
        const progressInMs = next === sent.next ? Infinity : sent.atMs + PROGRESS_MS - clock.monotonic();
        if (hasNews(page) || progressInMs <= 0) {
          await numbering.reserve(next);
          sent = { next, atMs: clock.monotonic() };
          yield page;
        } else await waiting.wait(progressInMs);
      }
    } finally {
      waiting.end();
    }
  }

  async poll(reading: Reading<Item>, count: number, waitMs: number): Promise<BufferPage<Item>> {
    const { buffer, numbering, clock } = this.parts;
    const waiting = this.begin(reading);
    try {
      const endMs = clock.monotonic() + waitMs;
      let page = buffer.read(this.startOf(reading), reading.wanted, count);
      while (!hasNews(page) && clock.monotonic() < endMs) {
        await waiting.wait(endMs - clock.monotonic());
        page = buffer.read(page.next, reading.wanted, count);
      }
      await numbering.reserve(page.next);
      return page;
    } finally {
      waiting.end();
    }
  }

  private begin({ signal, optional }: Reading<Item>): CancellableWait {
    const { clock, closing, demand, buffer } = this.parts;
    return new CancellableWait(clock, [signal, closing], buffer.appended, demand?.(optional));
  }

  private startOf({ from, recent }: Reading<Item>): number {
    return from || (recent ? this.parts.buffer.oldest : this.parts.buffer.next);
  }
}

function hasNews({ gap, entries }: BufferPage<unknown>): boolean {
  return gap !== undefined || entries.length > 0;
}
