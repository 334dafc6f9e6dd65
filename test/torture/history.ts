/** An event is named by its publisher and its number, which rises with each event that the publisher sends. */
export interface EventName {
  publisher: string;
  n: number;
}

/**
 * One thing that a run saw. A queue has one subscription in its life, to one topic or, without one, to every event.
 * A Broker is named only where there are several.
 */
export type Entry =
  /** From here on, `broker` is certain to know of the queue's subscription. */
  | { kind: 'subscribed'; queue: string; topic?: number; broker?: string }
  /** Recorded before the call. Events that are still on their way need not arrive. */
  | { kind: 'unsubscribing'; queue: string }
  /** Recorded before the call. */
  | ({ kind: 'sent'; topic?: number; broker?: string } & EventName)
  | ({ kind: 'confirmed' } & EventName)
  | ({ kind: 'received'; queue: string; receipt: number } & EventName)
  /** The Broker has confirmed the acknowledgement. */
  | { kind: 'acknowledged'; queue: string; receipt: number }
  /** What a Broker ended with, as a text for each name. All Brokers of one `scope` must agree. */
  | { kind: 'defined'; scope: string; broker: string; definitions: Record<string, string> }
  /** For whoever reads the history of a failed run. */
  | { kind: 'note'; text: string; atMs?: number };

/** Entries in the order in which one process saw them. It is complete once every queue has been read to its end. */
export type History = Entry[];
