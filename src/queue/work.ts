import type { WaybillError } from '../base/errors.js';
import type { Write } from '../store/store.js';
import { Body } from './body.js';
import type { Chunk } from './storage/chunk.js';
import { Entry, type Note } from './entry.js';
import type { Queue } from './queue.js';

/** What one unit of work does to one queue. */
export class QueueChange {
  readonly added: Entry[] = [];
  addedBytes = 0;
  /** In the order that they will have, ahead of all else. */
  readonly addedAtHead: Entry[] = [];
  removed: Entry[] = [];
  /** Entries that take the position of a removed one. */
  readonly replacements: Entry[] = [];
  /** Its record must be written: the queue is new, or it is dropped, or it is emptied and can go. */
  fate: 'created' | 'dropped' | 'deleted' | undefined;

  get arrivals(): number {
    return this.added.length + this.addedAtHead.length;
  }
}

/**
 * Changes to queues and other records that take effect together or not at all. Building one has effects already: it
 * claims the entries that it removes and counts against limits. So it must end in `Engine.commit` or `Engine.abandon`.
 */
export class Work {
  readonly changes = new Map<Queue, QueueChange>();
  readonly writes: Write[] = [];
  /** Whether it adds or removes a stored event. */
  storesEvents = false;
  /** Whether it may wait a moment to share the commit of other work, as a stream's acknowledgements may. */
  unhurried = false;
  /** Bytes charged to the quotas until it ends. */
  chargedStoredBytes = 0;
  chargedVolatileBytes = 0;
  /** Chunks to write again without their dead events, by number. For the engine's own upkeep. */
  rewrites: Map<number, Chunk> | undefined;
  /** Whether to write the delivery counts that are only in memory. For the engine's own upkeep. */
  flushesCounts = false;
  /** Reads of what it removes, for which the commit waits. They must not reject. */
  readonly reads: Promise<unknown>[] = [];
  readonly commitActions: (() => void)[] = [];
  readonly failureActions: ((error: WaybillError) => void)[] = [];

  put(key: Buffer, value: Uint8Array): void {
    this.writes.push({ kind: 'put', key, value });
  }

  delete(key: Buffer): void {
    this.writes.push({ kind: 'delete', key });
  }

  /** Runs once the work is durable and the queues show it, before any of its events is handed out. */
  onCommit(action: () => void): void {
    this.commitActions.push(action);
  }

  onFailure(action: (error: WaybillError) => void): void {
    this.failureActions.push(action);
  }

  /** Adds an event at the tail, or behind this work's earlier insertions at the head. Its receipt comes with the commit. */
  enqueue(queue: Queue, body: Body, now: number, note?: Note, atHead = false): Entry {
    const entry = new Entry(body, body.guaranteed && queue.options.guaranteed, now, note);
    const change = this.changeOf(queue);
    (atHead ? change.addedAtHead : change.added).push(entry);
    change.addedBytes += body.size;
    queue.arrivingLength++;
    queue.arrivingBytes += body.size;
    if (entry.stored) this.storesEvents = true;
    return entry;
  }

  /** Removes an entry, which must be available or claimed by the caller. It stays with its holder until the commit. */
  remove(queue: Queue, entry: Entry): void {
    entry.claimed = true;
    this.changeOf(queue).removed.push(entry);
    if (entry.stored) this.storesEvents = true;
  }

  /** The same for many. */
  removeAll(queue: Queue, entries: readonly Entry[]): void {
    if (entries.length === 0) return;
    const change = this.changeOf(queue);
    change.removed = change.removed.concat(entries);
    for (const entry of entries) {
      entry.claimed = true;
      if (entry.stored) this.storesEvents = true;
    }
  }

  /**
   * Adds the event of an entry to another queue without storing it again. This work must also remove that entry, which
   * is what keeps the event alive until then.
   */
  carry(entry: Entry, to: Queue, now: number, note?: Note, expiresAt = 0): Entry {
    const { bytes, start, size, guaranteed, key, publisher, number } = entry.body;
    const staysOnDisk = entry.stored && to.options.guaranteed;
    const body = new Body(staysOnDisk ? undefined : bytes, start, size, guaranteed, expiresAt, key, publisher);
    if (entry.stored) body.number = number;
    return this.enqueue(to, body, now, note);
  }

  /** Puts another event in an entry's place, under the same receipt number. */
  replace(queue: Queue, entry: Entry, body: Body): Entry {
    this.remove(queue, entry);
    const replacement = new Entry(body, body.guaranteed && queue.options.guaranteed, entry.enqueuedAt, entry.note);
    replacement.position = entry.position;
    this.changeOf(queue).replacements.push(replacement);
    return replacement;
  }

  changeOf(queue: Queue): QueueChange {
    let change = this.changes.get(queue);
    if (!change) this.changes.set(queue, (change = new QueueChange()));
    return change;
  }
}
