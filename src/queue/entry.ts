import type { DeadLetter } from '../../gen/ts/waybill/v1/event_pb.js';
import type { Body } from './body.js';

/** Why an event is in a queue. Entries with the same note should share the object: it is then stored once. */
export interface Note {
  readonly subscriptionIds: readonly number[];
  readonly deadLetter?: DeadLetter;
  /** In the event log, who acknowledged the event. */
  readonly acknowledger?: { readonly id: string; readonly group: string };
}

/** Whoever has received events and not yet settled them: a session, or a link to another Broker. */
export class Holder {
  /** In the order in which it got them. */
  readonly held = new Set<Entry>();
  ended = false;

  /** @param id What browsers show, such as the session's id. */
  constructor(readonly id: number) {}
}

/** One event in one queue. */
export class Entry {
  /**
   * Orders the queue. It is the receipt number, or the negative of that for an event inserted at the head, so positions
   * grow at both ends and a receipt number finds its event without an index. Zero until its commit begins.
   */
  position = 0;
  deliveries = 0;
  failures = 0;
  /** It waits until this time before it is handed out again. */
  notBefore = 0;
  holder: Holder | undefined = undefined;
  /** When its holder loses it. Zero: never. */
  deadline = 0;
  /** Whether a deadline ever took it from a holder, who may not know that yet. */
  overdue = false;
  /** A unit of work or a transaction is about to remove it, so nothing else may touch it. */
  claimed = false;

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

  expired(now: number): boolean {
    return this.body.expiresAt !== 0 && this.body.expiresAt <= now;
  }
}
