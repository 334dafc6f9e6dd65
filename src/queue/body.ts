import { DEFAULT_PRIORITY } from '../base/priority.js';

/** What the engine must know of an event to queue it. It never looks inside the bytes. */
export interface BodyFacts {
  /** Whether its type is guaranteed. It is stored only for queues that are guaranteed too. */
  readonly guaranteed: boolean;
  /** In milliseconds since 1970. Zero: never. */
  readonly expiresAt: number;
  /** `orderingHash` of its ordering key. Zero: it has none. */
  readonly key: number;
  /** `orderingHash` of its publisher. */
  readonly publisher: number;
  /** From 0 to 9. Unset: the default. */
  readonly priority?: number;
}

/** A buffer that neighbouring small volatile events share. It is charged whole until the last of them has gone. */
export interface Slab {
  readonly bytes: Buffer;
  filled: number;
  events: number;
}

/** One event, shared by all the queues that it enters together. */
export class Body implements BodyFacts {
  /** Where it is stored: see `chunkOf`. Zero if it is not. */
  number = 0;
  /** How many entries keep it in memory. */
  memoryReferences = 0;
  slab: Slab | undefined = undefined;

  /** @param bytes Holds the event from `start`. Unset once it is stored, unless it has references in memory. */
  constructor(
    public bytes: Buffer | undefined,
    public start: number,
    readonly size: number,
    readonly guaranteed: boolean,
    readonly expiresAt: number,
    readonly key: number,
    readonly publisher: number,
    readonly priority = DEFAULT_PRIORITY,
  ) {}

  static of(bytes: Buffer, facts: BodyFacts): Body {
    const { guaranteed, expiresAt, key, publisher, priority } = facts;
    return new Body(bytes, 0, bytes.length, guaranteed, expiresAt, key, publisher, priority);
  }
}
