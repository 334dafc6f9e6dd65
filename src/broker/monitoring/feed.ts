import type { Clock } from '../../base/clock.js';
import type { Journal, JournalPage } from './journal.js';
import type { Numbering } from './numbering.js';
import { Vigil } from './vigil.js';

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
}

export interface FeedParts<Item> {
  readonly journal: Journal<Item>;
  readonly numbering: Numbering;
  readonly clock: Clock;
  /** Aborts when the Broker closes. */
  readonly closing: AbortSignal;
  /** Has items recorded until the returned function is called. */
  readonly demand?: () => () => void;
}

/** Serves a journal to monitors, as a stream or by polling. */
export class Feed<Item> {
  constructor(private readonly parts: FeedParts<Item>) {}

  /** The first page comes at once. The next is read only when the monitor asks for it. */
  async *watch(reading: Reading<Item>): AsyncGenerator<JournalPage<Item>> {
    const { journal, numbering, clock } = this.parts;
    const vigil = this.begin(reading);
    try {
      let next = this.startOf(reading);
      let sent = { next: 0, atMs: -Infinity };
      for (;;) {
        vigil.check();
        const page = journal.read(next, reading.wanted, STREAMED_ENTRIES);
        next = page.next;
        const progressInMs = next === sent.next ? Infinity : sent.atMs + PROGRESS_MS - clock.monotonic();
        if (hasNews(page) || progressInMs <= 0) {
          await numbering.reserve(next);
          sent = { next, atMs: clock.monotonic() };
          yield page;
        } else await vigil.wait(progressInMs);
      }
    } finally {
      vigil.end();
    }
  }

  async poll(reading: Reading<Item>, count: number, waitMs: number): Promise<JournalPage<Item>> {
    const { journal, numbering, clock } = this.parts;
    const vigil = this.begin(reading);
    try {
      const endMs = clock.monotonic() + waitMs;
      let page = journal.read(this.startOf(reading), reading.wanted, count);
      while (!hasNews(page) && clock.monotonic() < endMs) {
        await vigil.wait(endMs - clock.monotonic());
        page = journal.read(page.next, reading.wanted, count);
      }
      await numbering.reserve(page.next);
      return page;
    } finally {
      vigil.end();
    }
  }

  private begin({ signal }: Reading<Item>): Vigil {
    const { clock, closing, demand, journal } = this.parts;
    return new Vigil(clock, [signal, closing], journal.bell, demand?.());
  }

  private startOf({ from, recent }: Reading<Item>): number {
    return from || (recent ? this.parts.journal.oldest : this.parts.journal.next);
  }
}

function hasNews({ gap, entries }: JournalPage<unknown>): boolean {
  return gap !== undefined || entries.length > 0;
}
