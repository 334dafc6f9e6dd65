import { assert } from '../base/assert.js';
import type { WaybillError } from '../base/errors.js';
import type { Feature } from '../base/feature-set.js';
import { HISTORY, PRIORITIES } from '../base/features.js';
import { DEFAULT_PRIORITY } from '../base/priority.js';
import { formatFloor } from '../store/format.js';
import type { Write } from '../store/store.js';
import { Body } from './body.js';
import { Entry, EntryState, type Holder, type Note } from './entry.js';
import type { Queue } from './queue.js';
import { Charge, type Quota } from './quota.js';
import type { Chunk } from './storage/chunk.js';
import type { StagedPages, UnlistedWrite } from './storage/staged-pages.js';
import { isDeciding, type StagedChange, type Staging } from './views.js';

/** Who removes an entry: the holder of its lease, its transaction, or the Broker itself, as for expiry or a repair. */
export type Remover = Holder | 'transaction' | 'broker';

/** What routed events are added to: a unit of work, or large work. */
export interface Intake {
  charge(storedBytes: number, volatileBytes: number): void;
  overdraw(storedBytes: number, volatileBytes: number): void;
  enqueue(queue: Queue, body: Body, now: number, note?: Note): void;
  /** The entry that was last added to a queue. Its receipt number is known once it is committed. */
  lastIn(queue: Queue): { readonly receipt: number };
  onCommit(action: () => void): void;
}

/** An event of large work, with how many stored entries refer to it, and how many volatile ones to its copy. */
export interface SharedEvent {
  readonly body: Body;
  stored: number;
  copy: Body | undefined;
  volatile: number;
}

/** What one unit of work does to one queue. */
export class QueueChange {
  readonly added: Entry[] = [];
  /** In the order that they will have, ahead of all else. */
  readonly addedAtHead: Entry[] = [];
  readonly removed: Entry[] = [];
  /** Those of `removed` that go back to their transaction if the work fails. */
  fromTransaction: Set<Entry> | undefined;
  /** Entries that take the position of a removed one. */
  readonly replacements: Entry[] = [];
  /** Entries that take positions which were kept for them. */
  placed: Entry[] | undefined;
  /** Pages that go behind `added`. */
  revealed: StagedPages | undefined;
  /** By how much the queue's bytes grow. */
  bytes = 0;
  /** Its record must be written: the queue is new, or it is dropped, or it is emptied and can go. */
  fate: 'created' | 'dropped' | 'deleted' | undefined;

  get arrivals(): number {
    return this.added.length + this.addedAtHead.length + (this.placed?.length ?? 0) + (this.revealed?.count ?? 0);
  }

  /** By how much the queue's length grows. */
  get length(): number {
    return this.arrivals + this.replacements.length - this.removed.length;
  }
}

/** Changes to queues and other records that take effect together or not at all. Only `Engine.transact` makes one. */
export class Work implements Staging, Intake {
  /** Whether it adds or removes a stored event. */
  storesEvents = false;
  /** Whether it may wait a moment to share the commit of other work, as a stream's acknowledgements may. */
  mayLinger = false;

  // The rest of the fields are for the engine.
  readonly changes = new Map<Queue, QueueChange>();
  readonly writes: Write[] = [];
  readonly charged = new Charge();
  /** Chunks to write again without their dead events, by number. */
  rewrites: Map<number, Chunk> | undefined;
  /** Whether to write the delivery counts that are only in memory. */
  flushesCounts = false;
  readonly reads: Promise<unknown>[] = [];
  /** How many entries it adds one by one. */
  entries = 0;
  unlisted: readonly UnlistedWrite[] | undefined;
  /** The events of the pages that it reveals. */
  shared: readonly SharedEvent[] | undefined;

  private format = 0;
  private readonly staged: StagedChange[] = [];
  private draftActions: (() => void)[] | undefined;
  private readonly commitActions: (() => void)[] = [];
  private readonly failureActions: ((error: WaybillError) => void)[] = [];

  constructor(private readonly quota: Quota) {}

  /** @param format The lowest store format that may hold the record, if that is worked out already. */
  put(key: Buffer, value: Uint8Array, format?: number): void {
    checkDeciding();
    this.writes.push({ kind: 'put', key, value, format });
  }

  /** Puts a record that is encoded once this work and all before it have their receipt numbers, and no later work has. */
  putOnceDrafted(key: Buffer, encode: () => Uint8Array): void {
    const index = this.writes.length;
    this.delete(key);
    (this.draftActions ??= []).push(() => (this.writes[index] = { kind: 'put', key, value: encode() }));
  }

  /** Raises the store's format in this work's commit, for an event, a page or a table that uses a feature. */
  requireFormat({ format = 0 }: Feature): void {
    checkDeciding();
    if (format <= this.format) return;
    this.format = format;
    this.writes.push(formatFloor(format));
  }

  delete(key: Buffer): void {
    checkDeciding();
    this.writes.push({ kind: 'delete', key });
  }

  /** For state that has two views. `Cell` and `Table` call it for you. */
  stage(change: StagedChange): void {
    checkDeciding();
    this.staged.push(change);
  }

  /** Charges new events to the quotas, or throws and charges nothing. */
  charge(storedBytes: number, volatileBytes: number): void {
    this.quota.charge(this.charged, storedBytes, volatileBytes);
  }

  /** The same for events that may not be refused. */
  overdraw(storedBytes: number, volatileBytes: number): void {
    this.quota.overdraw(this.charged, storedBytes, volatileBytes);
  }

  /** Has the commit wait for a read of events that it removes. The read must not reject. */
  waitFor(read: Promise<unknown>): void {
    this.reads.push(read);
  }

  /** Runs once the work is durable and the committed view shows it, before any of its events is handed out. */
  onCommit(action: () => void): void {
    this.commitActions.push(action);
  }

  /** Runs if its commit fails, once all that was in flight is undone and before anything else is decided. */
  onFailure(action: (error: WaybillError) => void): void {
    this.failureActions.push(action);
  }

  /** Adds an event at the tail, or behind this work's earlier insertions at the head. Its receipt comes with the commit. */
  enqueue(queue: Queue, body: Body, now: number, note?: Note, atHead = false): Entry {
    const entry = new Entry(body, body.guaranteed && queue.options.guaranteed, now, note);
    const change = this.changeOf(queue);
    (atHead ? change.addedAtHead : change.added).push(entry);
    this.count(queue, change, entry);
    return entry;
  }

  /** Adds an event under a receipt number that `Queue.keepReceipts` set aside. Its page, if there is one, must be loaded. */
  place(queue: Queue, body: Body, now: number, note: Note | undefined, receipt: number): Entry {
    assert(receipt < queue.horizon, 'An entry is placed only where room was kept.');
    const entry = new Entry(body, body.guaranteed && queue.options.guaranteed, now, note);
    const change = this.changeOf(queue);
    entry.position = receipt;
    (change.placed ??= []).push(entry);
    this.count(queue, change, entry);
    return entry;
  }

  lastIn(queue: Queue): Entry {
    return this.changeOf(queue).added.at(-1)!;
  }

  /** Removes an entry, and asserts that it is the remover's to remove. It stays with its holder until the commit. */
  remove(queue: Queue, entry: Entry, by: Remover = 'broker'): void {
    const change = this.changeOf(queue);
    if (by === 'broker') {
      assert(entry.removable && queue.pages.has(entry), 'An entry is removed once, while it is queued.');
      const { holder } = entry;
      if (holder) this.onCommit(() => holder.lose([entry]));
    } else if (by !== 'transaction') assert(entry.isLeasedTo(by), 'Only its holder settles an entry.');
    else {
      assert(entry.state === EntryState.InTransaction, 'A transaction removes only the entries that are in it.');
      (change.fromTransaction ??= new Set()).add(entry);
    }
    entry.moveTo(EntryState.Removing);
    change.removed.push(entry);
    change.bytes -= entry.body.size;
    queue.expect(-1, -entry.body.size);
    if (entry.stored) this.storesEvents = true;
  }

  removeAll(queue: Queue, entries: readonly Entry[], by: Remover = 'broker'): void {
    for (const entry of entries) this.remove(queue, entry, by);
  }

  /** Adds the event of an entry that this work removes to another queue, without storing it again. */
  carry(entry: Entry, to: Queue, now: number, note?: Note, expiresAt = 0): Entry {
    assert(entry.state === EntryState.Removing, 'An entry is carried only by the work that removes it.');
    const { bytes, start, size, guaranteed, key, publisher, priority, number } = entry.body;
    const staysOnDisk = entry.stored && to.options.guaranteed;
    const body = new Body(
      staysOnDisk ? undefined : bytes,
      start,
      size,
      guaranteed,
      expiresAt,
      key,
      publisher,
      priority,
    );
    if (entry.stored) body.number = number;
    return this.enqueue(to, body, now, note);
  }

  /** Puts another event in an entry's place, under the same receipt number. */
  replace(queue: Queue, entry: Entry, body: Body): Entry {
    this.remove(queue, entry);
    const replacement = new Entry(body, body.guaranteed && queue.options.guaranteed, entry.enqueuedAt, entry.note);
    const change = this.changeOf(queue);
    replacement.position = entry.position;
    change.replacements.push(replacement);
    this.count(queue, change, replacement);
    return replacement;
  }

  /** Takes back all that has been added. The work still waits for the commits ahead of it. */
  rollBack(): void {
    this.undo();
    this.changes.clear();
    this.writes.length = this.staged.length = this.commitActions.length = this.failureActions.length = 0;
    this.storesEvents = false;
    this.format = this.entries = 0;
    this.shared = this.draftActions = undefined;
  }

  // The rest is for the engine.

  changeOf(queue: Queue): QueueChange {
    let change = this.changes.get(queue);
    if (!change) {
      checkDeciding();
      this.changes.set(queue, (change = new QueueChange()));
    }
    return change;
  }

  reveal(staged: StagedPages): void {
    const change = this.changeOf(staged.queue);
    change.revealed = staged;
    change.bytes += staged.bytes;
    staged.queue.expect(staged.count, staged.bytes);
  }

  share(events: readonly SharedEvent[]): void {
    this.shared = events;
    this.storesEvents ||= events.some(({ stored }) => stored > 0);
  }

  drafted(): void {
    if (this.draftActions) for (const action of this.draftActions) action();
  }

  /** It no longer counts as in flight against quotas and limits. */
  discharge(): void {
    this.quota.release(this.charged);
    for (const [queue, { length, bytes }] of this.changes) queue.expect(-length, -bytes);
  }

  committed(): void {
    for (const change of this.staged) change.commit?.();
    for (const action of this.commitActions) action();
  }

  undo(): void {
    this.discharge();
    for (const [queue, { removed, fromTransaction }] of this.changes) {
      for (const entry of removed) queue.leases.restore(entry, fromTransaction?.has(entry) ?? false);
    }
    for (const change of this.staged.toReversed()) change.undo();
  }

  failed(error: WaybillError): void {
    for (const action of this.failureActions) action(error);
  }

  private count(queue: Queue, change: QueueChange, { body, stored, note }: Entry): void {
    this.entries++;
    change.bytes += body.size;
    queue.expect(1, body.size);
    if (stored) this.storesEvents = true;
    if (stored && body.priority !== DEFAULT_PRIORITY) this.requireFormat(PRIORITIES);
    if (stored && note?.replayed) this.requireFormat(HISTORY);
    assert(!queue.dropped, 'Nothing enters a queue that has been dropped.');
  }
}

function checkDeciding(): void {
  assert(isDeciding(), 'A unit of work is built only inside Engine.transact.');
}
