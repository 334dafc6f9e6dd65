import type { Entry } from './entry.js';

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
  /** Whether it gets an event of a key only while it has no other. */
  oneAtATime = false;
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
