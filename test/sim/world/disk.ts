import {
  GroupCommit,
  scanByPages,
  type Snapshot,
  type Storage,
  type Store,
  type StoreReader,
  type StoreUsage,
  WaybillError,
  type Write,
} from './product.js';
import { Table } from './table.js';

/** What becomes of one commit. */
export interface CommitFate {
  readonly error?: 'STORE_FAILED' | 'STORAGE_FULL' | 'COMMIT_UNKNOWN';
  readonly lands: boolean;
  readonly ms: number;
}

/** How a disk behaves for one process. */
export interface Drive {
  /** Never resolves once the process has died. */
  sleep(ms: number): Promise<void>;
  readMs(): number;
  fateOf(store: string, writes: readonly Write[]): CommitFate;
  freeBytes(): number;
  opened(store: string): void;
}

const DISK_BYTES = 2 ** 40;

/** A drive with neither delays nor faults. */
export const PERFECT_DRIVE: Drive = {
  sleep: () => Promise.resolve(),
  readMs: () => 0,
  fateOf: () => ({ lands: true, ms: 0 }),
  freeBytes: () => DISK_BYTES,
  opened() {},
};

interface Stored {
  /** What reads see. It is ahead of `synced` during the second half of a commit. */
  written: Table;
  synced: Table;
}

/** A server's stores, which outlive its processes. */
export class Disk {
  private readonly stores = new Map<string, Stored>();

  /** @param lands Says, for each commit that was written and not synced, whether it is there afterwards. */
  crash(lands: () => boolean): void {
    for (const stored of this.stores.values()) {
      if (stored.written !== stored.synced && lands()) stored.synced = stored.written;
      stored.written = stored.synced;
    }
  }

  mount(drive: Drive): Storage {
    const { stores } = this;
    return {
      location: 'memory',
      async open(name, { create }) {
        await drive.sleep(drive.readMs());
        if (!stores.has(name) && !create) throw new WaybillError('STORE_DAMAGED', `There is no store ${name}.`);
        const empty = new Table();
        if (!stores.has(name)) stores.set(name, { written: empty, synced: empty });
        drive.opened(name);
        return openStore(name, stores.get(name)!, drive);
      },
      list: () => Promise.resolve([...stores.keys()]),
      destroy: (name) => Promise.resolve(void stores.delete(name)),
      close: () => Promise.resolve(),
    };
  }
}

function openStore(name: string, stored: Stored, drive: Drive): Store {
  const commits = new GroupCommit(async (writes) => {
    const { error, lands, ms } = drive.fateOf(name, writes);
    await drive.sleep(ms / 2);
    if (lands) {
      stored.written = stored.synced.copy();
      for (const write of writes) stored.written.apply(write);
    }
    await drive.sleep(ms / 2);
    stored.synced = stored.written;
    if (error) throw new WaybillError(error, `The simulator failed a commit with ${error}.`);
  });
  const reader = openReader(() => stored.written, drive);
  return {
    ...reader,
    write: (writes) => commits.write(writes),
    snapshot: () =>
      commits.between(() => {
        const { synced } = stored;
        return openReader(() => synced, drive);
      }),
    reclaim: () => drive.sleep(drive.readMs()),
    async usage(): Promise<StoreUsage> {
      await drive.sleep(drive.readMs());
      return { allocatedBytes: stored.synced.bytes, diskBytes: DISK_BYTES, diskFreeBytes: drive.freeBytes() };
    },
    close: () => commits.close().then(() => reader.close()),
  };
}

function openReader(table: () => Table, drive: Drive): Snapshot & Pick<Store, 'getAll'> {
  let closed = false;
  /** A read sees the table half-way through its time, so it may miss a commit that ends before it does. */
  async function read<Result>(look: (table: Table) => Result): Promise<Result> {
    if (closed) throw new WaybillError('STORE_FAILED', 'The store or its snapshot is closed.');
    const ms = drive.readMs();
    await drive.sleep(ms / 2);
    const result = look(table());
    await drive.sleep(ms / 2);
    return result;
  }
  const scan: StoreReader['scan'] = (range, options) =>
    scanByPages(
      async (part, reverse, limit) => {
        const records = await read((table) => table.read(part, reverse, limit));
        return { records, more: records.length === limit };
      },
      range,
      options,
    );
  return {
    get: (key) => read((table) => table.get(key)),
    getAll: (keys) => read((table) => keys.map((key) => table.get(key))),
    scan,
    close: () => Promise.resolve(void (closed = true)),
  };
}
