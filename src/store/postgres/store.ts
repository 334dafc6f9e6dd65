import { WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { formatAfter, migrate } from '../format.js';
import { closedError, GroupCommit } from '../group-commit.js';
import { type ScanPage, PAGE_BYTES, scanByPages, type ScanOptions } from '../scan.js';
import type { KeyRange, Snapshot, Store, StoredRecord, StoreUsage, Write } from '../store.js';
import { batchParameters, byteaArray, commitText } from './batch.js';
import type { Connection, Statement } from './connection.js';
import type { Lease } from './lease.js';
import { type Pool, STATEMENT_TIMEOUT_MS } from './pool.js';
import { tableOf } from './tables.js';

/** Autovacuum looks once a minute, in which a busy queue leaves gigabytes dead. So a store vacuums after this much. */
const VACUUM_AFTER_BYTES = 128 * MiB;
/** What a write is counted as on top of its bytes, for its row and its index entry. */
const ROW_BYTES = 256;
const VACUUM_TIMEOUT_MS = 60 * 60_000;

type Query = <Row>(statement: Statement) => Promise<Row[]>;

/** A store in one table. It outlasts lost connections, and fails only when the database refuses or the lease is lost. */
export class PostgresStore implements Store {
  private readonly writer = new GroupCommit((writes) => this.commit(writes));
  private readonly table: string;
  private readonly commitText: string;
  private readonly snapshots = new Set<Connection>();
  private format = 0;
  private lastCommit = 0;
  private bytesSinceVacuum = 0;
  private vacuuming: Promise<unknown> | undefined;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly pool: Pool,
    private readonly lease: Lease,
    private readonly name: string,
  ) {
    this.table = tableOf(name);
    this.commitText = commitText(this.table);
  }

  static async open(pool: Pool, lease: Lease, name: string): Promise<PostgresStore> {
    const store = new PostgresStore(pool, lease, name);
    ({ format: store.format, commits: store.lastCommit } = await store.settledState());
    await migrate(store, store.format, (writes) => store.commit(writes));
    return store;
  }

  get closed(): boolean {
    return this.closing !== undefined;
  }

  get(key: Buffer): Promise<Buffer | undefined> {
    return this.readValue(this.query, key);
  }

  /** Checks the epoch as `get` does. */
  async getAll(keys: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return [];
    const rows = await this.query<{ value: Buffer | null }>({
      name: `a ${this.name}`,
      text: `SELECT (SELECT value FROM ${this.table} WHERE key = wanted.key)
        FROM stores, unnest($3::bytea[]) WITH ORDINALITY AS wanted (key, place)
        WHERE name = $1 AND epoch = $2 ORDER BY place`,
      values: [this.name, this.lease.epoch, byteaArray(keys)],
    });
    if (rows.length === 0) throw this.lease.lose();
    return rows.map(({ value }) => value ?? undefined);
  }

  scan(range: KeyRange, options?: ScanOptions): AsyncIterable<StoredRecord> {
    return scanByPages((...page) => this.readPage(this.query, ...page), range, options);
  }

  write(writes: readonly Write[]): Promise<void> {
    return this.writer.write(writes);
  }

  async snapshot(): Promise<Snapshot> {
    const connection = await this.writer.between(() => this.beginSnapshot());
    const query: Query = (statement) =>
      this.snapshots.has(connection)
        ? connection.query(statement, STATEMENT_TIMEOUT_MS)
        : Promise.reject(closedError());
    return {
      get: (key) => this.readValue(query, key),
      scan: (range, options) => scanByPages((...page) => this.readPage(query, ...page), range, options),
      close: () => Promise.resolve(this.endSnapshot(connection)),
    };
  }

  /** Frees dead rows for reuse, in the whole table, and gives the empty pages at its end back to the disk. */
  async reclaim(): Promise<void> {
    while (this.vacuuming) await this.vacuuming;
    if (!this.closed) await this.vacuum(true);
  }

  async usage(): Promise<StoreUsage> {
    const text = 'SELECT pg_total_relation_size($1::text::regclass) AS bytes';
    const [{ bytes }] = await this.query<{ bytes: string }>({ text, values: [this.table] });
    return { allocatedBytes: Number(bytes) };
  }

  close(): Promise<void> {
    return (this.closing ??= this.writer.close().then(() => {
      for (const connection of this.snapshots) this.endSnapshot(connection);
    }));
  }

  private readonly query: Query = (statement) =>
    this.closed ? Promise.reject(closedError()) : this.pool.query(statement);

  private async commit(writes: readonly Write[]): Promise<void> {
    const number = this.lastCommit + 1;
    const batch = batchParameters(writes);
    const format = formatAfter(this.format, writes);
    const values = [this.name, this.lease.epoch, number, format, ...batch];
    let inDoubt = false;
    try {
      const statement = { name: `c ${this.name}`, text: this.commitText, values };
      const applied = await this.pool.query(statement, () => (inDoubt = true));
      if (applied.length === 0) {
        const { commits } = await this.settledState();
        if (!inDoubt || commits !== number) {
          throw this.lease.lose(
            `${this.lastCommit} commits to ${this.name} were confirmed, but the database has ${commits}`,
          );
        }
      }
    } catch (error) {
      if (!inDoubt) throw error;
      // An earlier try may yet take effect. Only a new epoch shuts it out.
      const { message } = this.lease.lose('a commit could not be settled');
      throw new WaybillError(
        'COMMIT_UNKNOWN',
        `A commit may or may not have taken effect. ${message}`,
        {},
        { cause: error },
      );
    }
    this.lastCommit = number;
    this.format = format;
    this.bytesSinceVacuum += batch[batch.length - 1].length + writes.length * ROW_BYTES;
    if (this.bytesSinceVacuum >= VACUUM_AFTER_BYTES && !this.vacuuming) void this.vacuum(false);
  }

  /** Read by a write, which waits for the standbys: a commit can be visible on the primary before they have it. */
  private async settledState(): Promise<{ format: number; commits: number }> {
    const [state] = await this.pool.query<{ format: number; commits: string }>({
      text: 'UPDATE stores SET epoch = $2 WHERE name = $1 AND epoch = $2 RETURNING format, commits',
      values: [this.name, this.lease.epoch],
    });
    if (!state) throw this.lease.lose();
    return { format: state.format, commits: Number(state.commits) };
  }

  /** Checks the epoch too, or a deposed server would take what its successor has deleted for damage. */
  private async readValue(query: Query, key: Buffer): Promise<Buffer | undefined> {
    const [row] = await query<{ value: Buffer | null }>({
      name: `g ${this.name}`,
      text: `SELECT (SELECT value FROM ${this.table} WHERE key = $3) FROM stores WHERE name = $1 AND epoch = $2`,
      values: [this.name, this.lease.epoch, key],
    });
    if (!row) throw this.lease.lose();
    return row.value ?? undefined;
  }

  private async readPage(query: Query, { start, end }: KeyRange, reverse: boolean, limit: number): Promise<ScanPage> {
    const order = `ORDER BY key ${reverse ? 'DESC' : 'ASC'}`;
    const records = await query<StoredRecord>({
      text: `SELECT key, value FROM (
          SELECT key, value, sum(length(value)) OVER (${order} ROWS UNBOUNDED PRECEDING) - length(value) AS bytes_before
          FROM ${this.table} WHERE key >= $1 AND key < $2 ${order} LIMIT $3
        ) AS page WHERE bytes_before < ${PAGE_BYTES} ${order}`,
      values: [start, end, limit],
    });
    const bytes = records.reduce((sum, { value }) => sum + value.length, 0);
    return { records, more: records.length === limit || bytes >= PAGE_BYTES };
  }

  /** Truncating needs a moment without commits and waits seconds for one, so the routine vacuum leaves it out. */
  private vacuum(truncate: boolean): Promise<unknown> {
    this.bytesSinceVacuum = 0;
    const text = `VACUUM (TRUNCATE ${truncate}) ${this.table}, stores`;
    const done = this.pool.attempt({ text }, VACUUM_TIMEOUT_MS);
    // A routine one that fails is made up for by the next, or by autovacuum.
    this.vacuuming = done.catch(() => {}).finally(() => (this.vacuuming = undefined));
    return done;
  }

  private async beginSnapshot(): Promise<Connection> {
    const connection = await this.pool.connect();
    try {
      // The first read fixes what the transaction sees.
      await connection.query(
        { text: 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1' },
        STATEMENT_TIMEOUT_MS,
      );
    } catch (error) {
      this.pool.dismiss(connection);
      throw error;
    }
    this.snapshots.add(connection);
    return connection;
  }

  private endSnapshot(connection: Connection): void {
    if (this.snapshots.delete(connection)) this.pool.dismiss(connection);
  }
}
