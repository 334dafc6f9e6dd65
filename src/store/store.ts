import type { WaybillError } from '../base/errors.js';

/** Keys from `start` up to, but not including, `end`, in the order of their bytes. */
export interface KeyRange {
  readonly start: Buffer;
  readonly end: Buffer;
}

export interface StoredRecord {
  readonly key: Buffer;
  readonly value: Buffer;
}

export type Write =
  // `format` is the lowest that may hold the record. The store's format rises to it in the same commit.
  | { readonly kind: 'put'; readonly key: Buffer; readonly value: Uint8Array; readonly format?: number }
  | { readonly kind: 'delete'; readonly key: Buffer }
  | { readonly kind: 'deleteRange'; readonly range: KeyRange };

/** Reads see only what is committed or being committed. Damage is thrown as STORE_DAMAGED, never skipped. */
export interface StoreReader {
  get(key: Buffer): Promise<Buffer | undefined>;
  /**
   * Records in key order, without the `meta` table. An empty or inverted range yields nothing. It reads page by page, so
   * only the scan of a snapshot is sure to show one moment.
   */
  scan(range: KeyRange, options?: { reverse?: boolean; limit?: number }): AsyncIterable<StoredRecord>;
}

/** The store as it stood after some commit. */
export interface Snapshot extends StoreReader {
  close(): Promise<void>;
}

export interface StoreUsage {
  /** What the store occupies now. */
  readonly allocatedBytes: number;
  /** Size and free space of the disk under it, where the engine can tell. */
  readonly diskBytes?: number;
  readonly diskFreeBytes?: number;
  /** The free space that the stores on that disk need in order to give space back. */
  readonly diskNeededBytes?: number;
}

/** An ordered key-value store with atomic, durable writes. */
export interface Store extends StoreReader {
  /** As `get` for each key, in one trip to the engine. It is for small records, since all are in memory at once. */
  getAll(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]>;
  /**
   * Applies the writes in order, all or none, and resolves once they are durable. Calls take effect in the order they
   * were made, and those that wait together share a commit.
   *
   * - STORAGE_FULL or STORE_FAILED: none of it took effect, now or after a restart, and later writes may succeed.
   * - COMMIT_UNKNOWN: the engine could not find out. It refuses all later writes, and the store must be reopened.
   */
  write(writes: readonly Write[]): Promise<void>;
  /** Takes its turn among the writes: it holds those that were asked for before the call, and none after. */
  snapshot(): Promise<Snapshot>;
  /** Gives back the space of what was deleted in a range, as far as the disk has room for the work. Writes go on meanwhile. */
  reclaim(range: KeyRange): Promise<void>;
  usage(): Promise<StoreUsage>;
  /** Finishes the writes that were asked for, and ends open scans and snapshots. */
  close(): Promise<void>;
}

/** Where a server keeps its stores: a data folder or a database schema. Names are `[a-z0-9-]+`, never a user's text. */
export interface Storage {
  /** For people: the folder, or the database's address without its password. */
  readonly location: string;
  /**
   * Set where servers take turns. It aborts, with a WaybillError that says why, when this one's turn ends, and every store
   * fails from then on.
   */
  readonly lease?: AbortSignal;
  /** Opens a store. One that is missing is made if `create` is set, and is STORE_DAMAGED otherwise. */
  open(name: string, options: { create: boolean }): Promise<Store>;
  list(): Promise<string[]>;
  /** Removes a closed store and all its data. */
  destroy(name: string): Promise<void>;
  close(): Promise<void>;
}

/** What a server brings to storage on which it may have to wait for its turn. */
export interface Candidacy {
  /** Where standbys send callers while this server is active. */
  readonly address: string;
  /** Told after each try why the lease is not to be had: STANDBY, UNREACHABLE or STORAGE_FULL. It throws to stop. */
  readonly onWait: (why: WaybillError) => void;
}
