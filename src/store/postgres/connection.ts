import pg from 'pg';
import { messageOf, WaybillError } from '../../base/errors.js';
import { connectionFault, driverSettings } from './tls.js';
import type { DatabaseUrl } from './url.js';

const CONNECT_TIMEOUT_MS = 3000;

/** What the statements rely on, whatever the defaults of the database or the role are. */
const SESSION_SETTINGS = `
  SET default_transaction_isolation = 'read committed';
  SET bytea_output = hex;
  SET standard_conforming_strings = on;
  -- Only a warning tells that a commit's wait for a standby was cancelled.
  SET client_min_messages = warning;
  -- A refusal is told from a lost connection by the session outliving it.
  SET exit_on_error = off;
  SET statement_timeout = 0;
  SET idle_in_transaction_session_timeout = 0;
  -- Older servers lack these two, which came with PostgreSQL 14 and 17.
  SELECT set_config(name, '0', false) FROM unnest(ARRAY['idle_session_timeout', 'transaction_timeout']) AS name
    WHERE current_setting(name, true) IS NOT NULL;
  SET lock_timeout = '3s';
  -- A queue's table is empty one moment and huge the next, so its statistics mislead. Every statement wants the index.
  SET enable_indexscan = on;
  SET enable_seqscan = off;
  SET enable_bitmapscan = off;
  SET plan_cache_mode = force_generic_plan;
  SET jit = off;`;

/** SQLSTATEs that say nothing against the statement: a lock was not free, or the server is no longer the primary. */
const PASSING = /^(55P03|40...|57014|25006)$/;
/** SQLSTATEs of a login that waiting will not mend: a wrong role, password or database. */
const BAD_LOGIN = /^(28...|3D000|42501)$/;

export interface Statement {
  readonly text: string;
  readonly values?: unknown[];
  /** Prepares the statement, once for each connection. */
  readonly name?: string;
}

/**
 * One session with the primary. A statement fails with UNREACHABLE if it may have taken effect or is worth another try,
 * and with another reason only if the database certainly refused it.
 */
export class Connection {
  broken = false;

  private constructor(
    private readonly client: pg.Client,
    private readonly url: DatabaseUrl,
  ) {
    client.on('error', () => this.destroy());
    // A commit whose wait for a standby is cancelled is reported as a success, with only this notice to say otherwise.
    client.on('notice', ({ routine }) => routine === 'SyncRepWaitForLSN' && this.destroy());
  }

  /** Asks all hosts at once, so that a dead one costs no time. `label` names the session in `pg_stat_activity`. */
  static async open(url: DatabaseUrl, label: string): Promise<Connection> {
    const attempts = url.hosts.map((host) => Connection.openHost(url, host, label));
    try {
      const primary = await Promise.any(attempts);
      for (const attempt of attempts) attempt.then((other) => other === primary || other.close()).catch(() => {});
      return primary;
    } catch (error) {
      const causes = (error as AggregateError).errors as NodeJS.ErrnoException[];
      const faults = [...new Set(causes.map(connectionFault))].join('; ');
      // One member's refusal is not final: another, which is down for now, may be the primary and accept the login.
      if (causes.every(({ code }) => BAD_LOGIN.test(code ?? ''))) {
        throw new WaybillError('STORE_FAILED', `${url.location} refused the login: ${faults}. Check the URL.`);
      }
      throw new WaybillError('UNREACHABLE', `No primary database answers at ${url.location}: ${faults}.`);
    }
  }

  private static async openHost(url: DatabaseUrl, connectionString: string, label: string): Promise<Connection> {
    const client = new pg.Client({
      ...driverSettings(connectionString),
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      keepAlive: true,
    });
    const connection = new Connection(client, url);
    let wantsPassword = false;
    client.connection.once('authenticationSASL', () => (wantsPassword = true));
    try {
      await client.connect();
      const names = `SET search_path = "${url.schema}"; SET application_name = ${pg.escapeLiteral(label)};`;
      await connection.query({ text: SESSION_SETTINGS + names }, CONNECT_TIMEOUT_MS);
      const text = `SELECT current_setting('transaction_read_only')::boolean AS standby`;
      const [{ standby }] = await connection.query<{ standby: boolean }>({ text }, CONNECT_TIMEOUT_MS);
      if (standby) throw new Error(`${client.host}:${client.port} is read-only`);
      return connection;
    } catch (error) {
      connection.destroy();
      // The driver gives up by itself, with words about its own internals and no SQLSTATE.
      if (wantsPassword && !client.password) throw Object.assign(new Error('it needs a password'), { code: '28P01' });
      throw error;
    }
  }

  async query<Row>(statement: Statement, timeoutMs: number): Promise<Row[]> {
    let cause: unknown = 'no answer came';
    const timer = setTimeout(() => this.destroy(), timeoutMs);
    try {
      const { rows } = await this.client.query(statement);
      if (!this.broken) return rows as Row[];
    } catch (error) {
      if (error instanceof pg.DatabaseError && !PASSING.test(error.code ?? '') && (await this.answers())) {
        throw this.refusal(error);
      }
      if (error instanceof pg.DatabaseError || !this.broken) cause = error;
    } finally {
      clearTimeout(timer);
    }
    this.destroy();
    throw new WaybillError('UNREACHABLE', `The connection to ${this.url.location} failed: ${messageOf(cause)}.`);
  }

  /** Says goodbye, and does not wait for an answer. */
  close(): void {
    if (!this.broken) this.client.end().catch(() => {});
    this.destroy();
  }

  destroy(): void {
    this.broken = true;
    this.client.connection.stream.destroy();
  }

  /** An error that the session outlives rolled its transaction back. One that ends it may have come after the commit. */
  private answers(): Promise<boolean> {
    return this.client.query('').then(
      () => true,
      () => false,
    );
  }

  private refusal(cause: pg.DatabaseError): WaybillError {
    const text = `${this.url.location} says: ${cause.message}.`;
    if (cause.code === '53100') return new WaybillError('STORAGE_FULL', `${text} Free some of its disk.`);
    const damaged = ['XX001', 'XX002', '42P01'].includes(cause.code ?? '');
    return new WaybillError(damaged ? 'STORE_DAMAGED' : 'STORE_FAILED', text, {}, { cause });
  }
}
