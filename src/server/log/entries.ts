import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import { type LogEntry, LogEntrySchema, type LogStatus, LogStatusSchema } from '../../../gen/ts/waybill/v1/log_pb.js';
import { LIMITS } from '../../base/limits.js';
import { key, range } from '../../store/keys.js';
import type { Store, Write } from '../../store/store.js';
import { Mutex } from '../../base/mutex.js';

/** Entries that may wait in memory while the store cannot be written. Later ones reach only the outputs. */
export const UNWRITTEN_ENTRIES = 10_000;
/** Holds an entry with only a number, that of the last one removed, so that an empty log still knows how to count on. */
const REMOVED_KEY = key('serverLog', 0);

type LogStore = Pick<Store, 'get' | 'scan' | 'write'>;

/** The stored entries of a server log. Their numbers have no gaps. */
export class LogEntries {
  private readonly mutex = new Mutex();
  private readonly unwritten: LogEntry[] = [];

  private constructor(
    private readonly store: LogStore,
    private readonly capacity: number,
    private removed: number,
    private written: number,
  ) {}

  static async open(store: LogStore, capacity: number = LIMITS.serverLogEntries): Promise<LogEntries> {
    const numberOf = (value?: Buffer): number => (value ? Number(fromBinary(LogEntrySchema, value).number) : 0);
    let written = 0;
    for await (const { value } of store.scan(range('serverLog'), { reverse: true, limit: 1 }))
      written = numberOf(value);
    return new LogEntries(store, capacity, numberOf(await store.get(REMOVED_KEY)), written);
  }

  get lastNumber(): number {
    return this.written + this.unwritten.length;
  }

  /** Numbers an entry and has it written. It can be read at once, even if the disk is full. */
  append(entry: LogEntry): void {
    if (this.unwritten.length < UNWRITTEN_ENTRIES) {
      entry.number = BigInt(this.lastNumber + 1);
      this.unwritten.push(entry);
    }
    void this.flush();
  }

  /** Never fails: a log cannot report its own failure. What was not written is tried again with the next entry. */
  flush(): Promise<void> {
    return this.mutex.run(() => this.write(this.removed)).catch(() => undefined);
  }

  /** The entries numbered above `after` and below `before`. */
  async *read({ after = 0, before = Infinity, reverse = false } = {}): AsyncGenerator<LogEntry> {
    const first = Math.max(after, this.removed) + 1;
    const end = Math.min(before, this.written + 1);
    const recent = this.unwritten.filter(({ number }) => number >= first && number < before);
    if (reverse) yield* recent.reverse();
    if (first < end) {
      const keys = { start: key('serverLog', first), end: key('serverLog', end) };
      for await (const { value } of this.store.scan(keys, { reverse })) yield fromBinary(LogEntrySchema, value);
    }
    if (!reverse) yield* recent;
  }

  async status(): Promise<LogStatus> {
    return create(LogStatusSchema, {
      entries: BigInt(this.lastNumber - this.removed),
      lastNumber: BigInt(this.lastNumber),
      firstTime: (await this.edge(false))?.createTime,
      lastTime: (await this.edge(true))?.createTime,
    });
  }

  /** Removes the oldest entries, up to the first that is later than `endMs`. Returns how many. */
  prune(endMs: number): Promise<number> {
    return this.mutex.run(async () => {
      const before = this.removed;
      let through = before;
      for await (const entry of this.read()) {
        if (timeOf(entry) > endMs) break;
        through = Number(entry.number);
      }
      await this.write(through);
      return through - before;
    });
  }

  private async edge(reverse: boolean): Promise<LogEntry | undefined> {
    for await (const entry of this.read({ reverse })) return entry;
    return undefined;
  }

  /** Writes what is waiting, and removes the entries up to `through` and those past the capacity. */
  private async write(through: number): Promise<void> {
    const writes = this.unwritten.map((entry) => put(key('serverLog', Number(entry.number)), entry));
    const count = writes.length;
    const removed = Math.max(through, this.lastNumber - this.capacity);
    if (removed > this.removed) {
      const keys = { start: key('serverLog', this.removed + 1), end: key('serverLog', removed + 1) };
      writes.push(
        removed === this.removed + 1 ? { kind: 'delete', key: keys.start } : { kind: 'deleteRange', range: keys },
      );
      writes.push(put(REMOVED_KEY, create(LogEntrySchema, { number: BigInt(removed) })));
    }
    if (writes.length > 0) await this.store.write(writes);
    this.unwritten.splice(0, count);
    this.written += count;
    this.removed = removed;
  }
}

export function timeOf({ createTime }: LogEntry): number {
  return createTime ? timestampMs(createTime) : 0;
}

function put(entryKey: Buffer, entry: LogEntry): Write {
  return { kind: 'put', key: entryKey, value: toBinary(LogEntrySchema, entry) };
}
