import { assert } from '../base/assert.js';
import type { Store } from '../store/store.js';
import type { Work } from './work.js';

/** One record of a `DiskTable`, in the latest view. */
export class Row {
  /** Undefined if there is no such record. It is replaced, and never altered in place. */
  value: Buffer | undefined = undefined;

  // The rest of the fields are for the table.
  loaded = false;
  reading: Promise<void> | undefined = undefined;
  pins = 0;

  constructor(
    readonly key: Buffer,
    readonly name: string,
  ) {}

  /** Puts the record or, without a value, deletes it. Its pin must last until the work has committed or failed. */
  set(work: Work, value: Buffer | undefined): void {
    assert(this.loaded && this.pins > 0, 'A row is changed only while it is pinned and loaded.');
    const before = this.value;
    if (value) work.put(this.key, value);
    else work.delete(this.key);
    this.value = value;
    work.stage({ undo: () => (this.value = before) });
  }
}

export interface Pinned {
  /** One for each key. A key that was given twice has the same row twice. */
  readonly rows: readonly Row[];
  /** Whether the rows may be used at once. */
  readonly ready: boolean;
  /** Resolves once they may. */
  readonly loaded: Promise<unknown>;
  /** Call it once. */
  release(): void;
}

/**
 * The latest view of records that are too many for memory. A row is there only while someone has it pinned, and all who do
 * share it. It is read when nobody had, so no write of it can be in flight, and the store has its latest value.
 */
export class DiskTable {
  private readonly rows = new Map<string, Row>();

  constructor(private readonly store: Pick<Store, 'getAll'>) {}

  pin(keys: readonly Buffer[]): Pinned {
    const unread = new Set<Row>();
    const reads = new Set<Promise<void>>();
    const rows = keys.map((key) => {
      const name = key.toString('latin1');
      let row = this.rows.get(name);
      if (!row) this.rows.set(name, (row = new Row(key, name)));
      row.pins++;
      if (row.reading) reads.add(row.reading);
      else if (!row.loaded && this.mayHave(key)) unread.add(row);
      else row.loaded = true;
      return row;
    });
    if (unread.size > 0) reads.add(this.read([...unread]));
    const loaded = Promise.all(reads);
    // Its owner may give up before it waits.
    loaded.catch(() => {});
    const release = (): void => {
      for (const row of rows) if (--row.pins === 0) this.rows.delete(row.name);
    };
    return { rows, ready: reads.size === 0, loaded, release };
  }

  /** Has some rows pinned and loaded for as long as `use` runs. */
  async with<Result>(keys: readonly Buffer[], use: (rows: readonly Row[]) => Promise<Result>): Promise<Result> {
    const pinned = this.pin(keys);
    try {
      await pinned.loaded;
      return await use(pinned.rows);
    } finally {
      pinned.release();
    }
  }

  /** False only if the store surely has no such record, which then need not be read. */
  protected mayHave(_key: Buffer): boolean {
    return true;
  }

  private read(rows: readonly Row[]): Promise<void> {
    const reading = this.store.getAll(rows.map(({ key }) => key)).then(
      (values) =>
        rows.forEach((row, index) => {
          row.value = values[index];
          row.loaded = true;
          row.reading = undefined;
        }),
      (error) => {
        for (const row of rows) row.reading = undefined;
        throw error;
      },
    );
    for (const row of rows) row.reading = reading;
    return reading;
  }
}
