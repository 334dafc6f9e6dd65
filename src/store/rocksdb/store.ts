import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import type RocksDB from 'rocksdb-native';
import type { WriteBatch } from 'rocksdb-native';
import { messageOf, WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { crashPoint } from '../crash-points.js';
import { BASE_FORMAT, formatAfter, migrate } from '../format.js';
import { closedError, GroupCommit } from '../group-commit.js';
import { isEmptyRange, scanByPages, type ScanOptions } from '../scan.js';
import type { KeyRange, Snapshot, Store, StoredRecord, StoreUsage, Write } from '../store.js';
import { compact, type Compactable } from './compaction.js';
import {
  damageError,
  diskFullError,
  encodeHead,
  type Head,
  HEAD_KEY,
  openDatabase,
  readError,
  readHead,
  readPage,
  writeError,
} from './database.js';
import type { DiskRoom } from './disk-room.js';
import { diskUnder, syncFolder, trimDiagnostics } from './files.js';
import { inspect } from './inspection.js';
import { LogSync } from './log-sync.js';
import { Mark } from './mark.js';
import { Meter } from './meter.js';
import { sumOf } from './tables.js';

/** With less free disk than this, opening for writes is not worth a try. */
const ROOM_TO_OPEN_BYTES = MiB;

/**
 * A store in one RocksDB folder. After a failed write RocksDB refuses all others, so the database is then reopened:
 * for writing if the disk allows, and otherwise for reading until a later write finds that it does.
 */
export class RocksStore implements Store {
  private readonly writer = new GroupCommit((writes) => this.commit(writes));
  private readonly logs: LogSync;
  private readonly mark: Mark;
  private readonly meter: Meter;
  private reclaims = 0;
  private readonly headBytes = Buffer.alloc(8);
  private version: number;
  private lastCommit: number;
  private db: RocksDB | undefined;
  /** Reused by every commit. Unset while the database is not open for writing. */
  private batch: WriteBatch | undefined;
  private reopening: Promise<unknown> | undefined;
  private failing = false;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly folder: string,
    private readonly log: Log,
    private readonly room: DiskRoom,
    head: Head,
  ) {
    this.logs = new LogSync(folder);
    this.mark = new Mark(folder);
    this.meter = new Meter({
      folder,
      database: () => this.db,
      undisturbed: (action) =>
        this.writer.between(async () => (this.batch && this.reclaims === 0 ? action(this.db!) : undefined)),
    });
    this.version = head.version;
    this.lastCommit = head.commit;
  }

  static async open(folder: string, create: boolean, log: Log, room: DiskRoom): Promise<RocksStore> {
    const head = await inspect(folder, log);
    if (!head && !create) throw damageError(folder, 'its files are missing');
    let store: RocksStore | undefined;
    try {
      await mkdir(folder, { recursive: true });
      store = new RocksStore(folder, log, room, head ?? { version: BASE_FORMAT, commit: 0 });
      await (head ? store.resume() : store.create());
      return store;
    } catch (error) {
      await store?.close();
      throw writeError(folder, error);
    }
  }

  get closed(): boolean {
    return this.closing !== undefined;
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    return (await this.read((db) => db.get(key))) ?? undefined;
  }

  async getAll(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return [];
    const values = await this.read((db) => {
      const batch = db.read({ capacity: keys.length, autoDestroy: true });
      const reads = keys.map((key) => batch.get(key));
      batch.tryFlush();
      return Promise.all(reads);
    });
    return values.map((value) => value ?? undefined);
  }

  scan(range: KeyRange, options?: ScanOptions): AsyncIterable<StoredRecord> {
    return scanByPages((...page) => this.read((db) => readPage(db, ...page)), range, options);
  }

  write(writes: readonly Write[]): Promise<void> {
    return this.writer.write(writes);
  }

  async snapshot(): Promise<Snapshot> {
    // Taken between commits, so that it holds nothing that is not yet durable.
    const [origin, view] = await this.writer.between(() => this.read((db) => [db, db.snapshot()]));
    let open = true;
    const read = <T>(action: () => Promise<T>): Promise<T> =>
      this.read((db) => (open && db === origin ? action() : Promise.reject(closedError())));
    return {
      get: async (key) => (await read(() => view.get(key))) ?? undefined,
      scan: (range, options) => scanByPages((...page) => read(() => readPage(view, ...page)), range, options),
      close: () => {
        open = false;
        return view.close();
      },
    };
  }

  async reclaim(range: KeyRange): Promise<void> {
    if (isEmptyRange(range)) return;
    const store: Compactable = {
      folder: this.folder,
      flush: () => this.flush(),
      betweenCommits: (action) => this.writer.between(action),
      uses: (db) => db === this.db && !this.closed,
    };
    this.reclaims++;
    try {
      await compact(store, range);
    } catch (error) {
      throw writeError(this.folder, error);
    } finally {
      this.reclaims--;
      this.meter.disturb();
    }
  }

  async usage(): Promise<StoreUsage> {
    const { allocatedBytes, footprint } = await this.meter.read();
    if (footprint && !this.closed) this.room.record(this.folder, footprint);
    const disk = await this.measureDisk();
    const diskNeededBytes = this.room.neededBytes(disk.diskBytes);
    if (!this.closed) this.room.ballast.consider(this.room.tableBytes, disk.diskFreeBytes - diskNeededBytes);
    return { allocatedBytes, ...disk, diskNeededBytes };
  }

  close(): Promise<void> {
    return (this.closing ??= this.writer.close().then(async () => {
      await this.closeDatabase();
      this.mark.close();
      this.room.forget(this.folder);
    }));
  }

  private async create(): Promise<void> {
    this.mark.set(0);
    this.mark.sync();
    this.db = await openDatabase(this.folder, { createIfMissing: true });
    this.batch = this.db.write();
    await this.commit([]);
    this.mark.sync();
    await syncFolder(dirname(this.folder));
  }

  private async resume(): Promise<void> {
    const failure = await this.reopen();
    if (failure?.reason === 'STORAGE_FULL') this.report(failure);
    else if (failure) throw failure;
    // A killed process may have left its last batch unsynced, and from now on readers can see it.
    await this.logs.syncAll();
    this.mark.set(this.lastCommit);
    await migrate(this, this.version, (writes) => this.commit(writes));
  }

  private async commit(writes: readonly Write[]): Promise<void> {
    const batch = this.batch ?? (await this.regainWrites());
    const number = this.lastCommit + 1;
    for (const write of writes) {
      if (write.kind === 'put') batch.tryPut(write.key, write.value);
      else if (write.kind === 'delete') batch.tryDelete(write.key);
      // An inverted range would make RocksDB fail this write and all later ones.
      else if (!isEmptyRange(write.range)) batch.tryDeleteRange(write.range.start, write.range.end);
    }
    const version = formatAfter(this.version, writes);
    batch.tryPut(HEAD_KEY, encodeHead(version, number, this.headBytes));
    try {
      await batch.flush();
    } catch (error) {
      if (!(await this.survived(number))) throw this.report(writeError(this.folder, error));
    }
    this.meter.disturb();
    crashPoint('before-sync');
    try {
      await this.logs.afterWrite();
    } catch (error) {
      // The system may have dropped the pages that it could not write, so a second sync would prove nothing.
      throw this.unknown(error);
    }
    crashPoint('before-mark');
    this.version = version;
    this.mark.set((this.lastCommit = number));
    if (this.failing) this.log.info('STORE_RECOVERED', `Writes to ${this.folder} succeed again.`);
    this.failing = false;
  }

  /** Whether a commit whose write failed is in the log all the same. Only a replay of the log can tell. */
  private async survived(number: number): Promise<boolean> {
    try {
      await this.reopen();
      const found = (await readHead(this.db!))?.commit ?? 0;
      if (found < this.lastCommit) throw damageError(this.folder, 'confirmed commits are missing from its log');
      return found === number;
    } catch (error) {
      throw this.unknown(error);
    }
  }

  private async regainWrites(): Promise<WriteBatch> {
    try {
      const failure = (await this.hasRoom()) ? await this.reopen() : diskFullError(this.folder);
      if (failure) throw failure;
      return this.batch!;
    } catch (error) {
      throw this.report(writeError(this.folder, error));
    }
  }

  /** Returns why the database is open only for reading, if it is. Throws if it cannot even be read. */
  private reopen(): Promise<WaybillError | undefined> {
    const attempt = async (): Promise<WaybillError | undefined> => {
      await this.closeDatabase();
      await trimDiagnostics(this.folder);
      try {
        if (!(await this.hasRoom())) throw diskFullError(this.folder);
        this.db = await openDatabase(this.folder);
        this.batch = this.db.write();
        return undefined;
      } catch (error) {
        this.db = await openDatabase(this.folder, { readOnly: true });
        return writeError(this.folder, error);
      }
    };
    const outcome = attempt().finally(() => (this.reopening = undefined));
    this.reopening = outcome.catch(() => {});
    return outcome;
  }

  private async hasRoom(): Promise<boolean> {
    return (await this.measureDisk()).diskFreeBytes >= ROOM_TO_OPEN_BYTES;
  }

  private async measureDisk(): ReturnType<typeof diskUnder> {
    const disk = await diskUnder(this.folder);
    if (!(await this.room.ballast.dropIfShort(disk.diskFreeBytes))) return disk;
    this.log.alert(
      'BALLAST_DROPPED',
      `The disk under ${this.folder} is nearly full. The room kept back for that is now in use.`,
    );
    return diskUnder(this.folder);
  }

  private async closeDatabase(): Promise<void> {
    const { db, batch } = this;
    this.db = this.batch = undefined;
    this.meter.disturb();
    batch?.destroy();
    await db?.close();
    await this.logs.release();
  }

  private async read<T>(action: (db: RocksDB) => T | Promise<T>): Promise<T> {
    while (this.reopening) await this.reopening;
    if (!this.db) throw closedError();
    try {
      return await action(this.db);
    } catch (error) {
      throw readError(this.folder, error);
    }
  }

  /** Commits wait for the flush, which one write buffer bounds. Returns undefined if there can be none for now. */
  private async flush(): Promise<RocksDB | undefined> {
    if (this.closed) return undefined;
    return this.writer.between(async () => {
      // Only reopening makes RocksDB forget that it ran out of disk. That would end a snapshot, and so a backup.
      const failed = this.batch && (await sumOf(this.db!, 'background-errors')) > 0;
      if (failed && (await sumOf(this.db!, 'num-snapshots')) > 0) return undefined;
      if (failed || !this.batch) await this.regainWrites();
      const { diskFreeBytes } = await diskUnder(this.folder);
      if (diskFreeBytes < (await sumOf(this.db!, 'cur-size-all-mem-tables')) + ROOM_TO_OPEN_BYTES) return undefined;
      await this.db!.flush();
      await this.logs.release();
      return this.db;
    });
  }

  /** Logs the first failure of a run of them. */
  private report(failure: WaybillError): WaybillError {
    if (!this.failing) this.log.alert(failure.reason, failure.message);
    this.failing = true;
    return failure;
  }

  private unknown(cause: unknown): WaybillError {
    const message = `A commit to ${this.folder} may not have reached the disk: ${messageOf(cause)}. Check the disk.`;
    this.failing = false;
    return this.report(new WaybillError('COMMIT_UNKNOWN', message, {}, { cause }));
  }
}
