import { create, toBinary } from '@bufbuild/protobuf';
import { QueueRecordSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import { assert } from '../../base/assert.js';
import type { ClockReading } from '../../base/clock.js';
import { hasReason, type WaybillError } from '../../base/errors.js';
import { key } from '../../store/keys.js';
import type { Write } from '../../store/store.js';
import { type Entry, EntryState } from '../entry.js';
import type { Queue } from '../queue.js';
import type { QueueChange } from '../work.js';
import type { ChunkDraft } from './chunk-draft.js';
import {
  DIRECTORY_PAGES,
  directoryOf,
  LANE,
  type Page,
  PAGE_SLOTS,
  pageOf,
  slotOf,
  type Slots,
  summarize,
  type Summary,
} from './page.js';
import { encodeDirectory, encodePage, type PageTotals } from './page-codec.js';
import type { Residents } from './residents.js';
import type { StagedPages } from './staged-pages.js';
import { HOLDING_PREFIX } from './staging-areas.js';

/** Receipt numbers that one write of a queue's record reserves. After a crash, those left over are skipped. */
const RECEIPT_BLOCK = 65_536;

/** What one commit does to one page. */
class PageDraft {
  /** Whether it gains or loses an entry that is stored, and whether it gains one that is not. */
  storedChanged = false;
  gainsVolatile = false;
  /** Whether it is written for the sake of its delivery counts. */
  flushed = false;
  /** Whether it had counts to write when it was encoded. */
  hadCounts = false;
  slots: Slots = [];
  all: Summary;
  stored: Summary;

  constructor(readonly page: Page) {
    this.all = page.all;
    this.stored = page.stored;
  }
}

/** What one commit does to one queue. Apart from using up receipt numbers, it changes the queue only in `apply`. */
export class QueueDraft {
  /** Set if a page that new entries were to go into cannot be read. Another draft puts them beyond it. */
  damage: WaybillError | undefined;
  private readonly pages = new Map<Page, PageDraft>();
  private latest: PageDraft | undefined;
  /** The changes' own lists, which are not copied. */
  private readonly added: (readonly Entry[])[] = [];
  private readonly removed: (readonly Entry[])[] = [];
  private readonly revealed: StagedPages[] = [];
  private arrivals = 0;
  private fate: QueueChange['fate'];
  private receiptLimit: number;
  private lowestAdded = Infinity;
  /** Added entries that are not stored. */
  private readonly volatile: Entry[] = [];

  constructor(
    private readonly queue: Queue,
    private readonly chunks: ChunkDraft,
    private readonly residents: Residents,
    private readonly reading: ClockReading,
  ) {
    this.receiptLimit = queue.receiptLimit;
  }

  private get dropped(): boolean {
    return this.queue.dropped || this.fate === 'dropped';
  }

  take(change: QueueChange): void {
    this.removed.push(change.removed);
    this.chunks.release(change.removed);
    for (const entry of change.removed) {
      const draft = this.draftAt(entry.position);
      if (entry.stored) draft.storedChanged = true;
    }
    this.added.push(change.replacements, change.addedAtHead, change.added);
    for (const entry of change.replacements) this.add(entry, entry.position);
    if (change.placed) {
      this.added.push(change.placed);
      for (const entry of change.placed) this.add(entry, entry.position);
    }
    for (const entry of change.addedAtHead.toReversed()) this.add(entry, -this.queue.nextReceipt++);
    for (const entry of change.added) this.add(entry, this.queue.nextReceipt++);
    change.revealed?.takeReceipts();
    if (change.revealed) this.revealed.push(change.revealed);
    this.arrivals += change.arrivals;
    this.fate = change.fate ?? this.fate;
  }

  /** Writes a page for the sake of its delivery counts. */
  flush(page: Page): void {
    this.draftOf(page).flushed = true;
  }

  /** Starts reading what the commit needs and memory lacks. */
  load(reads: Promise<unknown>[]): void {
    for (const page of this.pages.keys()) if (!page.slots) reads.push(this.loadPage(page));
    for (const { body } of this.volatile) {
      if (body.bytes) continue; // Otherwise a stored event enters memory.
      reads.push(this.queue.chunkCache.read(body).then((bytes) => Object.assign(body, { bytes, start: 0 })));
    }
  }

  encode(writes: Write[]): void {
    for (const draft of this.pages.values()) draft.slots = draft.page.slots!.slice();
    for (const entries of this.removed) {
      for (const entry of entries) {
        const { slots } = this.draftAt(entry.position);
        assert(slots[slotOf(entry.position)] === entry, 'An entry that is removed is in its page.');
        slots[slotOf(entry.position)] = undefined;
      }
    }
    for (const entries of this.added) {
      for (const entry of entries) this.draftAt(entry.position).slots[slotOf(entry.position)] = entry;
    }

    const directories = new Set<number>();
    for (const draft of this.pages.values()) {
      const { page, slots } = draft;
      draft.all = summarize(slots);
      if (!draft.storedChanged && !draft.flushed) continue;

      const mixed = draft.gainsVolatile || page.all.count > page.stored.count;
      draft.stored = mixed ? summarize(slots, true) : draft.all;
      draft.hadCounts = page.dirty;
      page.dirty = false;
      const pageKey = key('page', this.queue.number, LANE, page.number);
      const empty = draft.stored.count === 0;
      writes.push(
        empty
          ? { kind: 'delete', key: pageKey }
          : { kind: 'put', key: pageKey, value: encodePage(slots, this.reading) },
      );
      if (draft.storedChanged) directories.add(directoryOf(page.number));
    }
    for (const staged of this.revealed) {
      staged.encode(writes);
      for (const { number, stored } of staged.pages) if (stored.count > 0) directories.add(directoryOf(number));
    }
    for (const number of directories) writes.push(this.directoryWrite(number));

    const exhausted = this.queue.nextReceipt > this.receiptLimit;
    if (!this.queue.options.persistent || !(exhausted || this.fate)) return;
    if (exhausted) this.receiptLimit = this.queue.nextReceipt + RECEIPT_BLOCK;
    const deleted: Write = { kind: 'delete', key: key('queue', this.queue.number) };
    writes.push(this.fate === 'deleted' ? deleted : queueRecord(this.queue, this.receiptLimit, this.dropped));
  }

  apply(): void {
    const { queue } = this;
    queue.receiptLimit = this.receiptLimit;
    for (const { page, slots, all, stored, storedChanged, flushed } of this.pages.values()) {
      queue.length += all.count - page.all.count;
      queue.bytes += all.bytes - page.all.bytes;
      this.residents.countPage(page, -1);
      page.slots = slots;
      page.all = all;
      page.stored = stored;
      this.residents.countPage(page, 1);
      if (storedChanged || flushed) page.reading = this.reading;
      queue.pageCache.touch(page);
    }
    for (const staged of this.revealed) staged.apply(this.residents);
    for (const entries of this.added) for (const entry of entries) entry.moveTo(EntryState.Ready);
    if (queue.dispatcher.hasPassed(this.lowestAdded))
      for (const entries of this.added) for (const entry of entries) queue.dispatcher.note(entry);
    for (const entry of this.volatile) this.residents.add(entry);
    for (const entries of this.removed) {
      for (const entry of entries) {
        queue.leases.removed(entry);
        if (!entry.stored) this.residents.remove(entry);
      }
    }
  }

  /** The pages whose delivery counts this commit was to write. */
  pagesWithCounts(): Page[] {
    return [...this.pages.values()].filter(({ flushed, hadCounts }) => flushed || hadCounts).map(({ page }) => page);
  }

  /** Lets go of the pages, whether or not the commit succeeded. */
  end(): void {
    for (const page of this.pages.keys()) {
      page.pins--;
      if (page.all.count === 0) this.queue.pages.remove(page);
    }
  }

  announce(): void {
    const { queue, arrivals } = this;
    queue.committed(arrivals);
    // Nobody waits for a page of history. Kept, it would push out those of consumers, and its entries would age in the heap.
    for (const page of this.pages.keys()) {
      if (arrivals > 0 && page.all.coverage && page.number < pageOf(queue.nextReceipt)) queue.pageCache.unload(page);
    }
  }

  /** A page that loses an entry is in memory already, so this one only gains some. */
  private async loadPage(page: Page): Promise<void> {
    try {
      await this.queue.pageCache.load(page);
    } catch (error) {
      if (!hasReason(error, 'STORE_DAMAGED')) throw error;
      this.damage = error;
      this.queue.nextReceipt += PAGE_SLOTS;
    }
  }

  private add(entry: Entry, position: number): void {
    entry.position = position;
    const draft = this.draftAt(position);
    if (position < this.lowestAdded) this.lowestAdded = position;
    if (entry.stored) {
      draft.storedChanged = true;
      this.chunks.retain(entry);
    } else {
      draft.gainsVolatile = true;
      this.volatile.push(entry);
    }
  }

  private draftAt(position: number): PageDraft {
    if (this.latest?.page.number !== pageOf(position)) this.latest = this.draftOf(this.queue.pages.ensure(position));
    return this.latest;
  }

  private draftOf(page: Page): PageDraft {
    let draft = this.pages.get(page);
    if (!draft) {
      this.pages.set(page, (draft = new PageDraft(page)));
      page.pins++;
    }
    return draft;
  }

  private directoryWrite(number: number): Write {
    const { pages } = this.queue;
    const totals: PageTotals[] = [];
    for (let index = pages.indexFrom(number * DIRECTORY_PAGES); index < pages.all.length; index++) {
      const page = pages.all[index];
      if (directoryOf(page.number) !== number) break;
      const { stored } = this.pages.get(page) ?? page;
      if (stored.count > 0) totals.push({ number: page.number, stored });
    }
    for (const staged of this.revealed) {
      totals.push(...staged.pages.filter((page) => page.stored.count > 0 && directoryOf(page.number) === number));
      totals.sort((one, other) => one.number - other.number);
    }
    const directoryKey = key('directory', this.queue.number, LANE, number);
    if (totals.length === 0) return { kind: 'delete', key: directoryKey };
    return { kind: 'put', key: directoryKey, value: encodeDirectory(totals) };
  }
}

export function queueRecord(queue: Queue, receiptLimit: number, dropped: boolean): Write {
  const { name, guaranteed } = queue.options;
  dropped ||= name.startsWith(HOLDING_PREFIX);
  const record = create(QueueRecordSchema, { name, guaranteed, receiptLimit: BigInt(receiptLimit), dropped });
  return { kind: 'put', key: key('queue', queue.number), value: toBinary(QueueRecordSchema, record) };
}
