import { hasReason, WaybillError } from '../base/errors.js';
import type { KeyRange, Snapshot, Storage, Store, StoredRecord, StoreUsage, Write } from '../store/store.js';

export const SERVER_STORE = 'server';
export const BROKER_PREFIX = 'broker-';
/** An empty store that exists while a restore or a salvage writes the others. */
export const UNFINISHED_STORE = 'unfinished';

export function brokerStoreName(id: string): string {
  return BROKER_PREFIX + id;
}

export function unfinishedError(location: string): WaybillError {
  const message = `A restore or salvage into ${location} did not finish. Remove what it wrote, and run it again.`;
  return new WaybillError('STORE_DAMAGED', message);
}

/**
 * The server's own store. It reopens itself after a write whose outcome is unknown. That is safe because each of its
 * records is written whole from memory, so the next write settles what the failed one left open.
 */
export class ServerStore implements Store {
  private closed = false;

  private constructor(
    private readonly storage: Storage,
    private store: Promise<Store>,
  ) {}

  static async open(storage: Storage): Promise<ServerStore> {
    const names = await storage.list();
    if (names.includes(UNFINISHED_STORE)) throw unfinishedError(storage.location);
    // Brokers without the store that lists them are damage. Starting afresh would hide them.
    const create = !names.some((name) => name.startsWith(BROKER_PREFIX));
    return new ServerStore(storage, Promise.resolve(await storage.open(SERVER_STORE, { create })));
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    return (await this.current()).get(key);
  }

  async getAll(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    return (await this.current()).getAll(keys);
  }

  async *scan(range: KeyRange, options?: { reverse?: boolean; limit?: number }): AsyncGenerator<StoredRecord> {
    yield* (await this.current()).scan(range, options);
  }

  async write(writes: readonly Write[]): Promise<void> {
    const store = await this.current();
    const opened = this.store;
    try {
      await store.write(writes);
    } catch (error) {
      if (hasReason(error, 'COMMIT_UNKNOWN') && this.store === opened) this.reopen(store.close());
      throw error;
    }
  }

  async snapshot(): Promise<Snapshot> {
    return (await this.current()).snapshot();
  }

  async reclaim(range: KeyRange): Promise<void> {
    await (await this.current()).reclaim(range);
  }

  async usage(): Promise<StoreUsage> {
    return (await this.current()).usage();
  }

  async close(): Promise<void> {
    this.closed = true;
    await (await this.store.catch(() => undefined))?.close();
  }

  /** If the last reopening failed, each use tries again. */
  private async current(): Promise<Store> {
    const opened = this.store;
    return opened.catch(() => {
      if (this.store === opened) this.reopen(Promise.resolve());
      return this.store;
    });
  }

  private reopen(closing: Promise<void>): void {
    const open = (): Promise<Store> => {
      if (this.closed) throw new WaybillError('SERVER_STOPPING', 'The server is stopping.');
      return this.storage.open(SERVER_STORE, { create: false });
    };
    this.store = closing.then(open, open);
    // The failure belongs to whoever uses the store next.
    this.store.catch(() => undefined);
  }
}
