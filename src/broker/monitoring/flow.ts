import type { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { Batch, Entry, Intake, Work } from '../../queue/index.js';
import type { Destination, Origin } from '../clients/destination.js';
import type { Arrival } from '../publish/arrival.js';
import type { Settings } from '../settings.js';
import type { Timings } from './timings.js';

/** Who sends an event: a client of this Broker, or another Broker. */
export interface Sender {
  readonly clientId?: string;
  readonly group?: string;
  readonly origin?: Origin;
}

export interface Placement {
  readonly destination: Destination;
  /** Its receipt number is known once the work is committed. */
  readonly entry: Pick<Entry, 'receipt'>;
}

/** Why events leave a queue. One that expires becomes a dead letter if there is a target. */
export type Departure =
  | { readonly kind: 'acknowledged' }
  | { readonly kind: 'discarded'; readonly reason: DeadLetterReason; readonly target: Destination | undefined };

/**
 * A part that follows events through the Broker, such as tracing or the event log. It is called while a unit of work is
 * built, so it can add to that, and should act on the world only in `work.onCommit`. It must not throw.
 */
export interface FlowListener {
  /** A further queue for an event. The event is refused if that is full, and is still unclaimed if no other takes it. */
  copyTo?(arrival: Arrival, sender: Sender): Destination | undefined;
  /** `arrival` is reused for the next event. */
  routed?(arrival: Arrival, sender: Sender, outcome: Outcome, placements: readonly Placement[], work: Intake): void;
  /** The work has so many entries that `routed` is not called for its further events. */
  missing?(work: Intake): void;
  /** The first events of a batch are being sent to a session. This is part of no unit of work. */
  handedOut?(source: Destination, batch: Batch, count: number): void;
  leaving?(source: Destination, entries: readonly Entry[], departure: Departure, work: Work): void;
  /** Encoded events leave the schedule unrouted. */
  cancelled?(events: readonly Buffer[], work: Work): void;
}

export interface FlowParts {
  readonly eventLog: FlowListener;
  readonly settings: Settings;
  readonly timings: Timings;
}

/** The listeners of one Broker. A part listens only while it has use for it: with none, the hot path pays nothing. */
export class Flow {
  private added: readonly FlowListener[] = [];

  constructor(private readonly parts: FlowParts) {}

  get listeners(): readonly FlowListener[] {
    const { eventLog, settings } = this.parts;
    return settings.current.eventLogging ? [eventLog, ...this.added] : this.added;
  }

  /** Returns a function that stops it. */
  listen(listener: FlowListener): () => void {
    this.added = [...this.added, listener];
    return () => (this.added = this.added.filter((other) => other !== listener));
  }

  handedOut(source: Destination, batch: Batch, count: number): void {
    this.parts.timings.handedOut(source, batch, count);
    for (const listener of this.added) listener.handedOut?.(source, batch, count);
  }

  cancelled(events: readonly Buffer[], work: Work): void {
    for (const listener of this.added) listener.cancelled?.(events, work);
  }

  leaving(source: Destination, entries: readonly Entry[], departure: Departure, work: Work): void {
    for (const listener of this.listeners) listener.leaving?.(source, entries, departure, work);
  }
}
