import type { KeyRange, StoredRecord } from '../../store/store.js';

/** What can still be read of a store. Where a store would throw, this tells its `onFault` and goes on. */
export interface StoreRemains {
  get(key: Buffer): Promise<Buffer | undefined>;
  scan(range: KeyRange): AsyncIterable<StoredRecord>;
  close(): Promise<void>;
}

/** A stopped server's storage, held so that no server starts on it meanwhile. Nothing in it is changed. */
export interface Remains {
  readonly location: string;
  readonly stores: readonly string[];
  /** @param onFault Given a sentence for each fault below the records. */
  open(name: string, onFault: (text: string) => void): Promise<StoreRemains>;
  close(): Promise<void>;
}
