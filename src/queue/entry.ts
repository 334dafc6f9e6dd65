import type { DeadLetter } from '../../gen/ts/waybill/v1/event_pb.js';
import { BrokenInvariant } from '../base/assert.js';
import type { Body } from './body.js';
import type { Holder } from './holder.js';

/** Why an event is in a queue. Entries with the same note should share the object: it is then stored once. */
export interface Note {
  readonly subscriptionIds: readonly number[];
  readonly deadLetter?: DeadLetter;
  /** In the event log, who acknowledged the event. */
  readonly acknowledger?: { readonly id: string; readonly group: string };
}

/** What only an entry that has come back needs. The first three are stored, as hints. */
export class Past {
  /** If it is a suspect, the most events that it may be handed out with, itself included. Zero: it is none. */
  lot = 0;
  /** How often it failed in company although its lot was one. */
  retrials = 0;
  /** Why it last failed, in a consumer's words. */
  reason = '';
  /** Whether a deadline ever took it from a holder, who may not know that yet. */
  overdue = false;
  /** The earliest delivery that its holder may mean when it names the entry. Zero: the present one. */
  firstDelivery = 0;
  private holderId = 0;

  leftBy(holder: Holder, delivery: number): void {
    this.firstDelivery ||= delivery;
    this.holderId = holder.id;
  }

  handedTo(holder: Holder): void {
    if (holder.id !== this.holderId && !this.overdue) this.firstDelivery = 0;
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
