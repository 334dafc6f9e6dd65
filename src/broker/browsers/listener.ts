import type { Envelope } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Entry } from '../../queue/index.js';
import type { Caller } from '../../security/caller.js';
import type { Destination } from '../clients/destination.js';
import type { Session } from '../clients/session.js';
import { envelopeOf } from '../publish/arrival.js';
import { RawEvent } from '../publish/raw-event.js';

/** Who browses or repairs. A stateless call has no session. */
export interface Actor {
  readonly caller: Caller;
  readonly session?: Session;
}

/** A move is a `delete` from one queue and an `insert` into another. */
export type Touch = 'peek' | 'insert' | 'replace' | 'delete';

/** What a listener learns of an event. For a replacement, this is the new one. */
export interface TouchedEvent {
  readonly receipt: number;
  readonly type: string;
  readonly size: number;
  readonly envelope: Envelope;
}

/** A part that follows browsers and repairs. It hears of a repair once that is durable, and must not throw. */
export interface BrowserListener {
  /** Also for the lock that a repair takes for its own duration. */
  locked?(destination: Destination, actor: Actor): void;
  /** `actor` is who held the lock. */
  unlocked?(destination: Destination, actor: Actor): void;
  /** Listen with this only while there is use for it: deleted events are read, and envelopes decoded, just for it. */
  touched?(touch: Touch, destination: Destination, actor: Actor | undefined, events: readonly TouchedEvent[]): void;
}

export class Listeners {
  private all: readonly BrowserListener[] = [];

  /** Returns a function that stops it. */
  add(listener: BrowserListener): () => void {
    this.all = [...this.all, listener];
    return () => (this.all = this.all.filter((other) => other !== listener));
  }

  get wantEvents(): boolean {
    return this.all.some((listener) => listener.touched !== undefined);
  }

  tellLock(change: 'locked' | 'unlocked', destination: Destination, actor: Actor): void {
    for (const listener of this.all) listener[change]?.(destination, actor);
  }

  /** @param actor Unset for a replay, which outlasts its call. */
  tell(touch: Touch, destination: Destination, actor: Actor | undefined, events: readonly TouchedEvent[]): void {
    if (events.length > 0) for (const listener of this.all) listener.touched?.(touch, destination, actor, events);
  }
}

/** @param bytes The entry's encoded event. */
export function touchedEvent({ receipt }: Entry, bytes: Buffer): TouchedEvent {
  const raw = new RawEvent().read(bytes);
  return { receipt, type: raw.type, size: bytes.length, envelope: envelopeOf(raw) };
}
