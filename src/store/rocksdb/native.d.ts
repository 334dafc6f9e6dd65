// Neither package ships typings. These cover the parts that Waybill uses.

declare module 'rocksdb-native' {
  export interface Options {
    readOnly?: boolean;
    createIfMissing?: boolean;
    walRecoveryMode?: number;
    writeBufferSize?: number;
    maxWriteBufferNumber?: number;
    maxBackgroundJobs?: number;
    maxFileOpeningThreads?: number;
    skipStatsUpdateOnOpen?: boolean;
    blockCache?: boolean;
    tableCacheIndexAndFilterBlocks?: boolean;
  }

  /** May be filled again once `flush` has ended. Until it is destroyed, the database cannot close. */
  export interface WriteBatch {
    tryPut(key: Uint8Array, value: Uint8Array): void;
    tryDelete(key: Uint8Array): void;
    tryDeleteRange(start: Uint8Array, end: Uint8Array): void;
    /** Writes to the log, without a sync. RocksDB's own error is the `cause` of a rejection. */
    flush(): Promise<void>;
    destroy(): void;
  }

  export interface ReadBatch {
    /** Settles once the batch is flushed. */
    get(key: Buffer): Promise<Buffer | null>;
    tryFlush(): void;
  }

  export interface IteratorOptions {
    gte: Buffer;
    lt: Buffer;
    reverse?: boolean;
    limit?: number;
    /** Records read in one trip to the thread pool. */
    capacity?: number;
  }

  export default class RocksDB {
    static readonly constants: {
      walRecoveryMode: Record<
        'TOLERATE_CORRUPTED_TAIL_RECORDS' | 'ABSOLUTE_CONSISTENCY' | 'POINT_IN_TIME' | 'SKIP_ANY_CORRUPTED_RECORDS',
        number
      >;
    };

    constructor(path: string, options?: Options);
    /** The public `compactRange` takes a Buffer for its options, and so compacts everything. This one does not. */
    readonly _state: { compactRange(db: RocksDB, start: Buffer, end: Buffer, options: object): Promise<void> };
    ready(): Promise<void>;
    get(key: Buffer): Promise<Buffer | null>;
    iterator(options: IteratorOptions): AsyncIterable<{ key: Buffer; value: Buffer }>;
    read(options: { capacity: number; autoDestroy: true }): ReadBatch;
    write(): WriteBatch;
    snapshot(): RocksDB;
    /** Moves the write buffer to a table file, and starts a new log. */
    flush(): Promise<void>;
    getProperty(name: string): Promise<string | undefined>;
    currentWalFile(): Promise<{ path: string; number: number; size: number }>;
    /** Waits for reads, writes and compactions under way, and closes the snapshots. */
    close(): Promise<void>;
  }
}

// Pinned at 1.5.0, since 1.6.0 crashes Node 20 as it loads.
declare module 'fs-native-extensions' {
  /** Takes an exclusive lock that lasts until the descriptor is closed. False if another descriptor has it. */
  export function tryLock(fd: number): boolean;
}
