import { Chore } from '../../base/chore.js';
import { LIMITS } from '../../base/limits.js';
import { atMostEachMinute } from '../../base/log-throttle.js';
import type { Entry } from '../../queue/index.js';
import type { HistoryParts } from './parts.js';
import { Walk } from './walk.js';

const PAGES_PER_COMMIT = 8;
/** Parts of the quota: history gives way past the first, down to the second. */
const FULL = LIMITS.historyQuotaPercent / 100;
const EASED = FULL - 0.05;
/** It gives way to the disk this far ahead of the reserve, since space comes back only with a compaction. */
const DISK_MARGIN = 1.25;
/** That compaction rewrites all that is stored, so it should free this part of it, and is given this long. */
const DISK_SHARE = 1 / 8;
const DISK_PAUSE_MS = 10_000;
/** So many old events that queues hold too are looked at again in each round. More are, once a minute. */
const SHARED_EVENTS = 65_536;
const SHARED_PAUSE_MS = 60_000;

/** Drops the oldest events that only history has, when the quota or the disk runs short. */
export class GiveWay {
  /** How many events it has dropped since the Broker opened. */
  dropped = 0;
  private readonly chore = new Chore(() => this.round());
  private mayAlert: ((key: string) => boolean) | undefined;
  private diskDueAt = -Infinity;
  /** Where the last round stopped, and until which monotonic time the next may start there. */
  private resume = { position: 0, until: -Infinity };

  constructor(
    private readonly parts: HistoryParts,
    private readonly closing: AbortSignal,
  ) {}

  /** Whether there is room for an event that only history would store. It never takes the last that publishers have. */
  hasRoomFor(bytes: number): boolean {
    return this.parts.engine.quota.fitsStoredShare(bytes, FULL);
  }

  check(): void {
    if (this.parts.engine.quota.spareBytes > 0 && (this.quotaShort || this.diskShortfall > 0)) void this.chore.run();
  }

  alert(): void {
    if (!(this.mayAlert ??= atMostEachMinute(this.parts.clock))('')) return;
    this.parts.log.alert(
      'HISTORY_GAVE_WAY',
      'History is giving up events that its types would keep, because the storage quota or the disk is nearly full. ' +
        "Drain a queue, shorten a type's history, or raise max_stored_bytes.",
    );
  }

  idle(): Promise<void> {
    return this.chore.idle();
  }

  private get quotaShort(): boolean {
    const { storedBytes, limits } = this.parts.engine.quota;
    return storedBytes > FULL * limits.storedBytes;
  }

  private get diskShortfall(): number {
    const { clock, engine } = this.parts;
    const shortfall = DISK_MARGIN * engine.quota.diskReserveBytes + LIMITS.eventBytes - engine.quota.diskFreeBytes;
    return shortfall > 0 && clock.monotonic() >= this.diskDueAt ? shortfall : 0;
  }

  private async round(): Promise<void> {
    const { clock, engine } = this.parts;
    const { storedBytes, limits } = engine.quota;
    const forQuota = this.quotaShort ? storedBytes - EASED * limits.storedBytes : 0;
    const forDisk = this.diskShortfall && Math.max(this.diskShortfall, DISK_SHARE * storedBytes);
    try {
      await this.free(Math.max(forQuota, forDisk));
      engine.health.recovered('history giving way');
    } catch (error) {
      engine.health.report('history giving way', error);
    }
    if (forDisk === 0) return;
    this.diskDueAt = clock.monotonic() + DISK_PAUSE_MS;
    engine.reclaimSoon();
  }

  private async free(bytes: number): Promise<void> {
    const { clock, engine, history } = this.parts;
    const { queue } = history;
    const resumes = clock.monotonic() < this.resume.until;
    const walk = new Walk(queue, { from: resumes ? this.resume.position : 0, to: history.end }, () => true);
    let shared = 0;
    while (bytes > 0 && engine.quota.spareBytes > 0 && !walk.atEnd && !this.closing.aborted) {
      await walk.step(PAGES_PER_COMMIT, async (entries, pass) => {
        const spare = await queue.chunkCache.areSpare(entries.map(({ body }) => body));
        const oldest: Entry[] = [];
        let count = 0;
        for (; bytes > 0 && count < entries.length; count++) {
          if (!spare[count]) continue;
          oldest.push(entries[count]);
          bytes -= entries[count].body.size;
        }
        pass(count);
        shared += count - oldest.length;
        if (oldest.length > 0) await this.drop(oldest);
      });
    }
    this.resume.position = walk.from;
    if (!resumes && shared > SHARED_EVENTS) this.resume.until = clock.monotonic() + SHARED_PAUSE_MS;
  }

  private drop(entries: readonly Entry[]): Promise<void> {
    const { engine, history } = this.parts;
    return engine.transact((work) => {
      const available = entries.filter((entry) => history.queue.available(entry));
      history.remove(work, available, 'dropped');
      work.onCommit(() => {
        this.dropped += available.length;
        this.alert();
      });
    });
  }
}
