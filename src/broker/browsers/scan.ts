import { LIMITS } from '../../base/limits.js';
import { TimeSlice } from '../../base/time-slice.js';
import { type Scheduler, sleep } from '../../base/scheduler.js';
import type { SlowMatcher } from '../../filter/stepwise.js';
import { type Entry, EventReader, type Queue } from '../../queue/index.js';
import type { Counts } from '../monitoring/counters.js';
import type { BrowseFilters } from './filters.js';

/** The position ahead of every event. */
export const HEAD = Number.MIN_SAFE_INTEGER;

/** While events are being published, a scan stands aside this long after each slice: about two thirds of the time. */
const GIVE_WAY_MS = 8;

export interface ScanOptions {
  readonly queue: Queue;
  readonly filters: BrowseFilters;
  readonly signal: AbortSignal;
  readonly scheduler: Scheduler;
  readonly slowMatcher: SlowMatcher;
  /** The Broker's totals, which tell whether publishers are at work. */
  readonly traffic: Counts;
  /** Events from this receipt number up are left out. */
  readonly beforeReceipt?: number;
}

/** Returns false to stop ahead of this event. `event` may be part of a larger buffer. */
export type Visitor = (entry: Entry, event: Buffer) => boolean;

/** A walk through a queue that changes meanwhile, in steps of bounded work. Between steps it holds nothing of the queue. */
export class Scan {
  examined = 0;
  unfit = 0;
  atEnd = false;
  private readonly slice: TimeSlice;
  private arrivals: number;

  /** @param position Where it goes on. If no event is there, the next one is first. */
  constructor(
    private readonly options: ScanOptions,
    public position: number,
  ) {
    this.slice = new TimeSlice(options.scheduler);
    this.arrivals = arrivalsIn(options.traffic);
  }

  /** Visits the events that the filters pick, until the visitor, the end of the queue or the limits of a step stop it. */
  async step(visit: Visitor): Promise<void> {
    const { queue, filters, signal, slowMatcher, beforeReceipt = Infinity } = this.options;
    const reader = new EventReader(queue);
    const examinedLimit = this.examined + LIMITS.browseStepEvents;
    for (;;) {
      signal.throwIfAborted();
      const entries = await pageAt(queue, this.position);
      this.atEnd = entries.length === 0 || entries[0].position >= beforeReceipt;
      if (this.atEnd) return;
      for (const entry of entries) {
        if (this.examined === examinedLimit || reader.readBytes >= LIMITS.browseStepBytes) return;
        if (this.slice.due) await this.rest();
        const event = entry.receipt < beforeReceipt && (reader.atHand(entry) ?? (await reader.read(entry)));
        if (event) {
          const verdict = filters.judge(event) ?? (await this.slice.run(filters.judgeInSteps(event, slowMatcher)));
          if (verdict === 'picked' && !visit(entry, event)) return;
          if (verdict === 'unfit') this.unfit++;
          this.examined++;
        }
        this.position = entry.position + 1;
      }
    }
  }

  private async rest(): Promise<void> {
    const before = this.arrivals;
    this.arrivals = arrivalsIn(this.options.traffic);
    if (this.arrivals !== before) await sleep(this.options.scheduler, GIVE_WAY_MS);
    await this.slice.rest();
    this.options.signal.throwIfAborted();
  }
}

/** The position of the event with `index` events ahead of it, or else the end of the queue. */
export async function positionOf(queue: Queue, index: number): Promise<number> {
  return index === 0 ? HEAD : ((await queue.positionAt(index)) ?? queue.nextReceipt);
}

/** Each page is looked up afresh from the cursor, or events that fill up the last one meanwhile would be missed. */
async function pageAt(queue: Queue, position: number): Promise<Entry[]> {
  for await (const entries of queue.scan(position)) return entries;
  return [];
}

function arrivalsIn({ published, delivered, forwardsReceived }: Counts): number {
  return published + delivered + forwardsReceived;
}
