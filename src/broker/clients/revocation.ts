import type { RevocationRecord, RevocationRecordSchema } from '../../../gen/ts/waybill/storage/v1/security_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Chore } from '../../base/chore.js';
import type { Clock } from '../../base/clock.js';
import { messageOf, quote } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Mutex } from '../../base/mutex.js';
import type { Scheduler } from '../../base/scheduler.js';
import { type Engine, type Entry, EntryState, type StoredTable, type Work } from '../../queue/index.js';
import type { Catalog } from '../catalog/catalog.js';
import type { DeadLetters } from '../consume/dead-letters.js';
import type { LiveClient } from './clients.js';
import { type Found, revokedEvents } from './revoked-events.js';

/** How often it looks after events that are still held, and tries again after a failure of the store. */
const RECHECK_MS = 5000;

export interface RevocationParts {
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly deadLetters: DeadLetters;
  readonly engine: Engine;
  readonly log: Log;
  readonly scheduler: Scheduler;
}

/** What becomes of the queued events that their clients may no longer receive. */
export interface RevokedCounts {
  deadLetters: number;
  dropped: number;
}

export interface RevocationHost {
  readonly records: StoredTable<typeof RevocationRecordSchema>;
  /** Limits how many queues are read at once. */
  readonly turn: Mutex;
  finished(): void;
}

/**
 * Takes out of one client's queue the events that it may no longer receive. The queue hands out nothing meanwhile. An
 * event that a session or a transaction holds has been received already, and is taken out only if it comes back.
 */
export class Revocation {
  /** So far. */
  readonly counts: RevokedCounts = { deadLetters: 0, dropped: 0 };
  /** The types of the events that were held, by receipt number. */
  private readonly held = new Map<number, string>();
  private readonly chore = new Chore(() => this.host.turn.run(() => this.round()));
  private readonly stopListening: () => void;
  /** The record for which the whole queue has been read. */
  private scanned: RevocationRecord | undefined;
  private requests = 0;
  private resume: (() => void) | undefined;
  private cancelTimer: (() => void) | undefined;
  private failed = false;
  private stopped = false;

  constructor(
    private readonly parts: RevocationParts,
    private readonly host: RevocationHost,
    private readonly client: LiveClient,
  ) {
    this.stopListening = client.queue.onReturn(({ receipt }) => {
      if (this.held.has(receipt)) void this.run();
    });
  }

  /** Stops the queue at once, and resolves when it goes on or the store has failed. It never rejects. */
  run(): Promise<void> {
    this.requests++;
    this.resume ??= this.client.queue.suspend();
    return this.chore.run();
  }

  stop(): Promise<void> {
    this.stopped = true;
    this.stopListening();
    this.cancelTimer?.();
    return this.chore.idle();
  }

  private async round(): Promise<void> {
    const { client, host, parts, requests } = this;
    if (this.stopped) return;
    this.cancelTimer?.();
    try {
      const over = await this.takeOut(host.records.get(client.id));
      if (this.stopped || requests !== this.requests) return;
      this.resume?.();
      [this.resume, this.failed] = [undefined, false];
      if (over) return host.finished();
    } catch (error) {
      if (this.stopped) return;
      const text = `${quote(client.id)} receives nothing until the events that it may no longer receive can be removed`;
      if (!this.failed && this.resume) parts.log.warning('REVOCATION_DELAYED', `${text}: ${messageOf(error)}`);
      this.failed = true;
    }
    this.cancelTimer = parts.clock.after(RECHECK_MS, () => void this.chore.run());
  }

  /** Returns whether nothing is left to look after. */
  private async takeOut(record: RevocationRecord | undefined): Promise<boolean> {
    const { client, held, host, parts } = this;
    if (!record) return true;
    const decide = (found: readonly Found[]): Promise<void> => parts.engine.transact((work) => this.stage(found, work));
    if (record !== this.scanned) {
      for await (const found of revokedEvents(parts, client, new Set(record.types))) {
        if (this.stopped) return false;
        if (found.length > 0) await decide(found);
      }
      this.scanned = record;
    }
    const watched = [...held];
    await client.queue.withEntries([...held.keys()], async (entries) => {
      watched.forEach(([receipt], index) => entries[index] ?? held.delete(receipt));
      const found = entries.flatMap((entry, index) => (entry ? [{ entry, type: watched[index][1] }] : []));
      if (found.some(({ entry }) => entry.waiting)) await decide(found);
    });
    if (held.size > 0) return false;
    await parts.engine.transact((work) => {
      if (host.records.get(client.id) === record) host.records.set(work, client.id, undefined);
    });
    return true;
  }

  private stage(found: readonly Found[], work: Work): void {
    const { client, held, counts, parts } = this;
    if (client.queue.dropped) return;
    const leaving: Entry[] = [];
    for (const { entry, type } of found) {
      // The group may have been given the type again.
      if (entry.state === EntryState.Removed || parts.catalog.lists(client.group.name, 'canSubscribe', type))
        held.delete(entry.receipt);
      else if (entry.waiting && client.queue.available(entry)) leaving.push(entry);
      else held.set(entry.receipt, type);
    }
    if (leaving.length === 0) return;
    const target = client.deadLetterTarget();
    parts.deadLetters.stage(client, leaving, DeadLetterReason.NOT_PERMITTED, '', work, 'broker', target);
    work.onCommit(() => {
      counts[target ? 'deadLetters' : 'dropped'] += leaving.length;
      for (const { receipt } of leaving) held.delete(receipt);
    });
  }
}
