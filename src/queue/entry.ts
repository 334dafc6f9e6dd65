import type { DeadLetter } from '../../gen/ts/waybill/v1/event_pb.js';
import { BrokenInvariant } from '../base/assert.js';
import type { Body } from './body.js';
import { Past } from './past.js';

/** Why an event is in a queue. Entries with the same note should share the object: it is then stored once. */
export interface Note {
  readonly subscriptionIds: readonly number[];
  readonly deadLetter?: DeadLetter;
  /** In the event log, who acknowledged the event. */
  readonly acknowledger?: { readonly id: string; readonly group: string };
  /** Whether it was copied from history. */
  readonly replayed?: boolean;
  /** In history, its type and whether it was unclaimed. See label.ts. */
  readonly label?: number;
}

/** Entries in the order in which they were added. They carry the links themselves, which saves hashing each twice. */
export class HeldEntries implements Iterable<Entry> {
  size = 0;
  private first: Entry | undefined = undefined;
  private last: Entry | undefined = undefined;

  /** The entry must be in no such list. */
  add(entry: Entry): void {
    if (this.last) this.last.nextHeld = entry;
    else this.first = entry;
    entry.previousHeld = this.last;
    this.last = entry;
    this.size++;
  }

  /** The entry must be in this list. */
  delete(entry: Entry): void {
    const { previousHeld, nextHeld } = entry;
    if (previousHeld) previousHeld.nextHeld = nextHeld;
    else this.first = nextHeld;
    if (nextHeld) nextHeld.previousHeld = previousHeld;
    else this.last = previousHeld;
    entry.previousHeld = entry.nextHeld = undefined;
    this.size--;
  }

  /** The list must not change meanwhile. */
  *[Symbol.iterator](): Iterator<Entry> {
    for (let entry = this.first; entry; entry = entry.nextHeld) yield entry;
  }
}

/** Whoever has received events and not yet settled them: a session, or a link to another Broker. */
export class Holder {
  /** In the order in which it got them. */
  readonly held = new HeldEntries();
  ended = false;
  /** The most events of one key that it may hold. Zero: no limit. */
  maxPerKey = 0;
  /** Its keys of which an event was passed over because it had no room. */
  awaitedKeys: Set<number> | undefined = undefined;
  /** None of its deadlines ends before this monotonic time. */
  earliestDeadline = Infinity;
  /** The monotonic time until which it gets nothing, for the sake of suspects. Zero: it is not paused. */
  pausedUntil = 0;
  /** Whether it outlasted a pause, and gets suspects like other events. */
  exempt = false;
  private lossListeners: Set<(entries: readonly Entry[]) => void> | undefined = undefined;

  /** @param id What browsers show, such as the session's id. */
  constructor(readonly id: number) {}

  /** Calls back with the events that a deadline or an operator takes from it. Returns a function that stops that. */
  onLoss(listener: (entries: readonly Entry[]) => void): () => void {
    const listeners = (this.lossListeners ??= new Set()).add(listener);
    return () => listeners.delete(listener);
  }

  lose(entries: readonly Entry[]): void {
    for (const listener of this.lossListeners ?? []) listener(entries);
  }

  /** It has let go of its last event. */
  emptied(): void {
    this.awaitedKeys = undefined;
    this.earliestDeadline = Infinity;
    this.pausedUntil = 0;
    this.exempt = false;
  }
}

/** What a failure of an entry's present lease would prove. See delivery/suspects.ts. */
export enum Standing {
  Plain,
  Extended,
  /** Its holder has failed with it and others. */
  InCompany,
}

/** docs/internals.md draws the steps between these. */
export enum EntryState {
  /** In a unit of work that is not yet committed. */
  Arriving,
  Ready,
  /** It failed, and waits until `notBefore`. */
  Delayed,
  /** Handed to its holder, who has yet to settle it. */
  Leased,
  /** Acknowledged in a transaction that is still open, or prepared. */
  InTransaction,
  /** Its removal is decided, and not yet committed. */
  Removing,
  Removed,
}

const { Arriving, Ready, Delayed, Leased, InTransaction, Removing, Removed } = EntryState;

/** For each state, those that may follow it, as bits: every delivery takes four steps. */
const NEXT_STATES = Object.values({
  [Arriving]: [Ready],
  [Ready]: [Leased, InTransaction, Removing],
  [Delayed]: [Leased, InTransaction, Removing],
  [Leased]: [Ready, Delayed, InTransaction, Removing],
  [InTransaction]: [Ready, Delayed, Leased, Removing],
  [Removing]: [Removed, Ready, Delayed, Leased, InTransaction],
  [Removed]: [],
} satisfies Record<EntryState, EntryState[]>).map((states: number[]) =>
  states.reduce((bits, state) => bits | (1 << state), 0),
);

/** One event in one queue. */
export class Entry {
  /**
   * Orders the queue. It is the receipt number, or the negative of that for an event inserted at the head, so positions
   * grow at both ends and a receipt number finds its event without an index. Zero until its commit begins.
   */
  position = 0;
  deliveries = 0;
  failures = 0;
  /** The monotonic time until which it is delayed. Zero: it is not. */
  notBefore = 0;
  holder: Holder | undefined = undefined;
  previousHeld: Entry | undefined = undefined;
  nextHeld: Entry | undefined = undefined;
  /** The monotonic time at which its holder loses it. Zero: never. */
  deadline = 0;
  /** Numbers its present lease among those of its queue. */
  delivery = 0;
  standing = Standing.Plain;
  past: Past | undefined = undefined;
  private current = Arriving;

  /** @param stored Whether it is on disk, which takes a guaranteed event and a guaranteed queue. */
  constructor(
    readonly body: Body,
    readonly stored: boolean,
    readonly enqueuedAt: number,
    readonly note: Note | undefined,
  ) {}

  get receipt(): number {
    return Math.abs(this.position);
  }

  get state(): EntryState {
    return this.current;
  }

  /** Whether it waits for its turn to be handed out. */
  get waiting(): boolean {
    return this.current === Ready || this.current === Delayed;
  }

  /** Whether it is in its queue, and neither a transaction nor a removal has it. */
  get removable(): boolean {
    return this.current === Leased || this.waiting;
  }

  /** The earliest delivery that its holder may mean when it names the entry. */
  get firstDelivery(): number {
    return this.past?.firstDelivery || this.delivery;
  }

  withPast(): Past {
    return (this.past ??= new Past());
  }

  isLeasedTo(holder: Holder): boolean {
    return this.current === Leased && this.holder === holder;
  }

  /** For the engine alone. */
  moveTo(next: EntryState): void {
    if ((NEXT_STATES[this.current] & (1 << next)) === 0) {
      throw new BrokenInvariant(`An entry cannot go from ${EntryState[this.current]} to ${EntryState[next]}.`);
    }
    this.current = next;
  }

  /** Takes on the state that it has in a stored page. */
  loaded(notBefore: number): void {
    this.notBefore = notBefore;
    this.current = notBefore === 0 ? Ready : Delayed;
  }

  expired(now: number): boolean {
    return this.body.expiresAt !== 0 && this.body.expiresAt <= now;
  }
}
