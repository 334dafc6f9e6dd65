import { setTimeout as sleep } from 'node:timers/promises';
import { hasReason, type WaybillError } from '../../base/errors.js';
import { Connection, type Statement } from './connection.js';
import type { DatabaseUrl } from './url.js';

/** How long a statement may go unanswered before its connection counts as dead. */
export const STATEMENT_TIMEOUT_MS = 60_000;
const RETRY_DELAY_MS = 100;

/** Connections to whichever host is the primary. The driver's own pool knows one host, and cannot cut its calls short. */
export class Pool {
  private readonly all = new Set<Connection>();
  private readonly idle: Connection[] = [];
  private readonly waiting: (() => void)[] = [];
  private ended: WaybillError | undefined;

  /** @param free How many statements may run at once. */
  constructor(
    private readonly url: DatabaseUrl,
    private readonly label: string,
    private free: number,
  ) {}

  /** Runs a statement once. */
  async attempt<Row>(statement: Statement, timeoutMs = STATEMENT_TIMEOUT_MS): Promise<Row[]> {
    if (--this.free < 0) await new Promise<void>((resolve) => this.waiting.push(resolve));
    let connection: Connection | undefined;
    try {
      while ((connection = this.idle.pop())?.broken) this.all.delete(connection);
      connection ??= await this.connect();
      return await connection.query<Row>(statement, timeoutMs);
    } finally {
      if (connection) this.idle.push(connection);
      this.free++;
      this.waiting.shift()?.();
    }
  }

  /** Runs a statement that is safe to repeat, until the database answers or the pool is ended. */
  async query<Row>(statement: Statement, onRetry?: () => void): Promise<Row[]> {
    for (;;) {
      try {
        return await this.attempt<Row>(statement);
      } catch (error) {
        if (!hasReason(error, 'UNREACHABLE')) throw error;
        onRetry?.();
        if (this.ended) throw this.ended;
        await sleep(RETRY_DELAY_MS);
      }
    }
  }

  /** A connection for one user, who gives it back to `dismiss`. It does not count against the pool's size. */
  async connect(): Promise<Connection> {
    if (this.ended) throw this.ended;
    const connection = await Connection.open(this.url, this.label);
    this.all.add(connection);
    if (!this.ended) return connection;
    this.dismiss(connection);
    return this.connect();
  }

  dismiss(connection: Connection): void {
    this.all.delete(connection);
    connection.close();
  }

  /** Cuts every connection. Calls fail with `why` from now on. */
  end(why: WaybillError): void {
    this.ended ??= why;
    for (const connection of this.all) this.dismiss(connection);
  }
}
