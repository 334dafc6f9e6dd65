import { isDeepStrictEqual } from 'node:util';
import { quote } from '../../base/errors.js';
import {
  decodeDirectory,
  decodePage,
  decodeStagingRecord,
  DIRECTORY_PAGES,
  directoryOf,
  encodeDirectory,
  encodePage,
  entriesIn,
  LANE,
  PAGE_SLOTS,
  type PageTotals,
  STAGING_RECORDS,
  summarize,
  type Summary,
} from '../../queue/index.js';
import { key, numberIn, range } from '../../store/keys.js';
import type { ChunkCheck } from './chunk-check.js';
import { type Examination, Receipts } from './findings.js';
import { countHistory, type TypeTotals } from './history-check.js';
import { attempt } from './records.js';

/** Checks the pages of one queue against its directories, and against the events to which they refer. */
export class QueueCheck {
  /** Of the events that are sound. */
  length = 0;
  highestReceipt = 0;
  /** If it is the queue of history: its sound events, by the number of their type. */
  readonly history = new Map<number, TypeTotals>();
  /** The pages that the directories list and that have not turned up yet. */
  private readonly listed = new Map<number, Summary>();
  private readonly sound: PageTotals[] = [];
  private readonly lostEvents = new Receipts();
  private readonly lostPages = new Receipts();
  private readonly misfiled = new Receipts();

  constructor(
    private readonly exam: Examination,
    private readonly chunks: ChunkCheck,
    readonly number: number,
  ) {}

  /** Checks every queue that has directories or pages, by number. */
  static async all(exam: Examination, chunks: ChunkCheck): Promise<Map<number, QueueCheck>> {
    const queues = new Map<number, QueueCheck>();
    const queueOf = (recordKey: Buffer): QueueCheck => {
      const number = numberIn(recordKey);
      if (!queues.has(number)) queues.set(number, new QueueCheck(exam, chunks, number));
      return queues.get(number)!;
    };
    for await (const record of exam.read(range('directory'))) {
      const { listed } = queueOf(record.key);
      for (const page of attempt(() => decodeDirectory(numberIn(record.key, 2), record.value)) ?? []) {
        listed.set(page.number, page.stored);
      }
    }
    const areas: ReturnType<typeof decodeStagingRecord>[] = [];
    for await (const { value } of exam.read(STAGING_RECORDS)) areas.push(decodeStagingRecord(value));
    for await (const record of exam.read(range('page'))) {
      const [queue, page] = [numberIn(record.key), numberIn(record.key, 2)];
      // What large work had staged when the server stopped is no fault. The next start deletes it.
      const staged = areas
        .map((area) => area.get(queue))
        .some((pages) => pages && page >= pages.first && page < pages.end);
      if (!staged || queues.get(queue)?.listed.has(page)) await queueOf(record.key).takePage(page, record.value);
    }
    for (const queue of queues.values()) await queue.finish();
    return queues;
  }

  /** The name is known only once the queues have been matched with their owners. */
  report(queue: string): void {
    const say = ({ count, ranges: receipts }: Receipts, fault: string, lost: boolean): void => {
      if (receipts.length === 0) return;
      this.exam.report(`The queue ${quote(queue)} ${fault}.`, { queue, receipts, lostEvents: lost ? count : 0 });
    };
    say(this.lostEvents, `refers to events that are missing or malformed: ${this.lostEvents.count} lost`, true);
    say(this.lostPages, `lacks pages: ${this.lostPages.count} lost among these receipts`, true);
    say(this.misfiled, 'has pages that disagree with its directory. A salvage goes by the pages', false);
  }

  private async takePage(number: number, bytes: Buffer | undefined): Promise<void> {
    const listed = this.listed.get(number);
    this.listed.delete(number);
    const slots = bytes && attempt(() => decodePage(number, bytes));
    const entries = slots?.length === PAGE_SLOTS ? entriesIn(slots) : [];
    if (entries.length === 0) return this.lostPages.add(...receiptsOf(number), listed?.count ?? 0);
    if (!isDeepStrictEqual(listed, summarize(entries))) this.misfiled.add(...receiptsOf(number));

    await this.chunks.fetch(entries.map(({ body }) => body));
    const kept = entries.filter((entry) => {
      this.highestReceipt = Math.max(this.highestReceipt, entry.receipt);
      if (this.chunks.retain(entry)) return true;
      this.lostEvents.add(entry.receipt);
      return false;
    });
    if (kept.length === 0) return;
    this.length += kept.length;
    countHistory(this.history, kept);
    this.sound.push({ number, stored: summarize(kept) });
    this.exam.keep(this.pageKey(number), encodePage(kept));
  }

  private async finish(): Promise<void> {
    for (const number of [...this.listed.keys()]) {
      await this.takePage(number, await this.exam.remains.get(this.pageKey(number)));
    }
    const pages = this.sound.sort((one, other) => one.number - other.number);
    for (let at = 0; at < pages.length;) {
      const directory = directoryOf(pages[at].number);
      const own = pages.slice(at, at + DIRECTORY_PAGES).filter(({ number }) => directoryOf(number) === directory);
      this.exam.keep(key('directory', this.number, LANE, directory), encodeDirectory(own));
      at += own.length;
    }
  }

  private pageKey(number: number): Buffer {
    return key('page', this.number, LANE, number);
  }
}

/** The first and last receipt number that a page can hold. Pages below zero hold what was inserted at the head. */
function receiptsOf(page: number): [number, number] {
  const [low, high] = [page * PAGE_SLOTS, (page + 1) * PAGE_SLOTS - 1];
  return page < 0 ? [-high, -low] : [Math.max(low, 1), high];
}
