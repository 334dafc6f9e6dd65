import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, WaybillError } from '../../base/errors.js';
import { closedError } from '../group-commit.js';
import type { Pool } from './pool.js';
import type { DatabaseUrl } from './url.js';

const RENEWALS_PER_LEASE = 5;
const EXPIRY = `clock_timestamp() + $1 * interval '1 millisecond'`;

/** Sessions carry their epoch in their name, so that a successor can find them. */
export const sessionLabel = (schema: string, epoch: number | ''): string => `waybill ${schema} #${epoch}`;

/**
 * The right to be the active server. Its expiry, by the database's clock, only decides when a standby may take over.
 * Safety rests on the epoch, which every commit checks, and so on no clock.
 */
export class Lease {
  private readonly ending = new AbortController();
  /** Aborted, with a WaybillError, when the lease is lost or released. */
  readonly signal = this.ending.signal;

  private constructor(
    private readonly pool: Pool,
    private readonly url: DatabaseUrl,
    readonly epoch: number,
    private readonly address: string,
  ) {
    void this.keep();
  }

  /** Takes the lease if it has run out, and otherwise throws STANDBY. `pool` is for the lease alone. */
  static async take(pool: Pool, url: DatabaseUrl, address: string): Promise<Lease> {
    const [{ epoch, holder }] = await pool.attempt<{ epoch: string | null; holder: string }>(
      {
        text: `WITH taken AS (
            UPDATE lease SET epoch = epoch + 1, address = $2, expires = ${EXPIRY}
            WHERE expires <= clock_timestamp() RETURNING epoch
          ) SELECT (SELECT epoch FROM taken), address AS holder FROM lease`,
        values: [url.leaseMs, address],
      },
      url.leaseMs,
    );
    if (epoch !== null) return new Lease(pool, url, Number(epoch), address);
    if (holder === '') throw new WaybillError('STANDBY', 'This server is waiting for the lease of a command to end.');
    if (holder === address) {
      throw new WaybillError(
        'STANDBY',
        'This server is waiting for the lease of an earlier run to end. ' +
          `If that lasts, another server advertises ${address} too: give each its own --advertise.`,
      );
    }
    throw new WaybillError('STANDBY', `This server is a standby. The active one is ${holder}.`, {
      active_address: holder,
    });
  }

  /** Shuts earlier holders out of every store. Their sessions go first, since a frozen one may hold locks. */
  async fence(pool: Pool): Promise<void> {
    await pool.query({
      text: `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND usename = current_user AND starts_with(application_name, $1)
          AND substring(application_name FROM '#(\\d+)$')::bigint < $2`,
      values: [sessionLabel(this.url.schema, ''), this.epoch],
    });
    await pool.query({ text: 'UPDATE stores SET epoch = $1 WHERE epoch < $1', values: [this.epoch] });
  }

  /** Stops acting as the active server, and returns the error that says why. */
  lose(why = 'another server has taken over'): WaybillError {
    this.ending.abort(
      new WaybillError('STORE_FAILED', `This server is no longer active on ${this.url.location}: ${why}.`),
    );
    return this.signal.reason as WaybillError;
  }

  /** Lets a standby take over at once. If the database is out of reach, the lease runs out by itself. */
  async release(): Promise<void> {
    const held = !this.signal.aborted;
    this.ending.abort(closedError());
    const text = `UPDATE lease SET expires = '-infinity' WHERE epoch = $1`;
    if (held) await this.pool.attempt({ text, values: [this.epoch] }, this.url.leaseMs).catch(() => {});
    this.pool.end(closedError());
  }

  private async keep(): Promise<void> {
    const { leaseMs } = this.url;
    // A database that was restored or made anew gives out an epoch a second time, so the address must match too.
    const text = `UPDATE lease SET expires = ${EXPIRY} WHERE epoch = $2 AND address = $3 RETURNING 1`;
    let renewedAt = performance.now();
    for (;;) {
      await sleep(leaseMs / RENEWALS_PER_LEASE, undefined, { signal: this.signal }).catch(() => {});
      if (this.signal.aborted) return;
      try {
        // Tried even when it is late: if nobody took over during a long pause, nothing is lost by going on.
        const renewed = await this.pool.attempt({ text, values: [leaseMs, this.epoch, this.address] }, leaseMs);
        if (renewed.length === 0) this.lose();
        renewedAt = performance.now();
      } catch (error) {
        if (performance.now() - renewedAt >= leaseMs) this.lose(`its lease could not be renewed (${messageOf(error)})`);
      }
    }
  }
}
