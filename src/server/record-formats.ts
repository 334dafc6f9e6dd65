import type { FeatureSet } from '../base/feature-set.js';
import { BASE_FORMAT } from '../store/format.js';
import { numberIn, range, type Table, TABLES } from '../store/keys.js';
import type { Store, StoreReader, Write } from '../store/store.js';
import { RECORD_TABLES, tableOf } from './backup/tables.js';
import { decoded, schemaOf, schemasOf } from './check/records.js';

/** Tells the lowest store format that may hold a record. Commits, backups, restores and salvages all go by it. */
export class RecordFormats {
  /** The only tables whose records can need more than the base format. */
  private readonly tables: readonly Table[];
  private readonly firstBytes: ReadonlySet<number>;

  constructor(private readonly features: FeatureSet) {
    this.tables = RECORD_TABLES.filter(
      (table) => table === 'formatFloor' || schemasOf(table).some((schema) => features.concerns(schema)),
    );
    this.firstBytes = new Set(this.tables.map((table) => TABLES[table]));
  }

  /** The same store, whose format rises with the records that are put in it. */
  watch(store: Store): Store {
    return {
      get: (key) => store.get(key),
      getAll: (keys) => store.getAll(keys),
      scan: (keys, options) => store.scan(keys, options),
      write: (writes) => store.write(writes.map(this.withFormat)),
      snapshot: () => store.snapshot(),
      reclaim: (keys) => store.reclaim(keys),
      usage: () => store.usage(),
      close: () => store.close(),
    };
  }

  /** The lowest format that may hold some of a store's tables. */
  async lowestFor(store: StoreReader, includes: (table: Table) => boolean): Promise<number> {
    let format = BASE_FORMAT;
    for (const table of this.tables.filter(includes)) {
      for await (const { key, value } of store.scan(range(table))) format = Math.max(format, this.of(key, value));
    }
    return format;
  }

  private readonly withFormat = (write: Write): Write =>
    write.kind === 'put' && write.format === undefined && this.firstBytes.has(write.key[0])
      ? { ...write, format: this.of(write.key, write.value) }
      : write;

  /** A malformed record is misread by no release, since all refuse it. */
  private of(key: Buffer, value: Uint8Array): number {
    if (tableOf(key) === 'formatFloor') return key.length === 9 ? numberIn(key) : BASE_FORMAT;
    const schema = schemaOf(key);
    const record = schema && this.features.concerns(schema) && decoded(schema, value);
    return record ? this.features.formatOf(schema, record) : BASE_FORMAT;
  }
}
