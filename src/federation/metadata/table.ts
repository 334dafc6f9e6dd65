import { type DescMessage, fromBinary, type MessageShape, toBinary } from '@bufbuild/protobuf';
import { DEEP_READ } from '../../base/deep-read.js';
import type { Work } from '../../queue/work.js';
import { key, range, type Table as StoreTable, textsIn } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';

/** Stored records by name, all held in memory. A record is never altered in place. */
export class Table<Schema extends DescMessage> {
  private readonly committed = new Map<string, MessageShape<Schema>>();
  /** The last write to each name whose commit is under way. */
  private readonly staged = new Map<string, { readonly value?: MessageShape<Schema> }>();

  /** @param prefix The parts of each key that come before the name. */
  constructor(
    private readonly schema: Schema,
    private readonly table: StoreTable,
    private readonly prefix: readonly string[] = [],
  ) {}

  async load(store: StoreReader): Promise<void> {
    for await (const record of store.scan(range(this.table, ...this.prefix))) {
      this.committed.set(textsIn(record.key).at(-1)!, fromBinary(this.schema, record.value, DEEP_READ));
    }
  }

  /** What is durable. */
  get all(): ReadonlyMap<string, MessageShape<Schema>> {
    return this.committed;
  }

  get(name: string): MessageShape<Schema> | undefined {
    return this.committed.get(name);
  }

  /** The record as it will be once the commits under way are done. A further write must build on this. */
  latest(name: string): MessageShape<Schema> | undefined {
    const write = this.staged.get(name);
    return write ? write.value : this.committed.get(name);
  }

  /** Puts a record or, without one, deletes it. */
  set(work: Work, name: string, value: MessageShape<Schema> | undefined): void {
    const storeKey = key(this.table, ...this.prefix, name);
    if (value) work.put(storeKey, toBinary(this.schema, value));
    else work.delete(storeKey);
    const write = { value };
    const unstage = (): void => void (this.staged.get(name) === write && this.staged.delete(name));
    this.staged.set(name, write);
    work.onFailure(unstage);
    work.onCommit(() => {
      unstage();
      if (value) this.committed.set(name, value);
      else this.committed.delete(name);
    });
  }

  clear(work: Work): void {
    for (const name of new Set([...this.committed.keys(), ...this.staged.keys()])) this.set(work, name, undefined);
  }
}

/** The two halves of the key of a fact or a notice, such as "type/Shop::Order". */
export function splitKey(text: string): [kind: string, name: string] {
  const slash = text.indexOf('/');
  return [text.slice(0, Math.max(slash, 0)), text.slice(slash + 1)];
}
