import { type DescMessage, fromBinary, type MessageShape, toBinary } from '@bufbuild/protobuf';
import { DEEP_READ } from '../base/deep-read.js';
import { key, range, type Table as StoreTable, textsIn } from '../store/keys.js';
import type { StoreReader } from '../store/store.js';
import { Table } from './views.js';
import type { Work } from './work.js';

/** A table of protobuf messages that are also records of the store. */
export class StoredTable<Schema extends DescMessage> extends Table<MessageShape<Schema>> {
  /** @param prefix The parts of each key that come before the name. */
  constructor(
    private readonly schema: Schema,
    private readonly table: StoreTable,
    private readonly prefix: readonly string[] = [],
  ) {
    super();
  }

  async read(store: StoreReader): Promise<void> {
    for await (const record of store.scan(range(this.table, ...this.prefix))) {
      this.load(textsIn(record.key).at(-1)!, fromBinary(this.schema, record.value, DEEP_READ));
    }
  }

  override set(work: Work, name: string, value: MessageShape<Schema> | undefined): void {
    const storeKey = key(this.table, ...this.prefix, name);
    if (value) work.put(storeKey, toBinary(this.schema, value));
    else work.delete(storeKey);
    super.set(work, name, value);
  }
}
