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
}

/** One event, shared by all the queues that it enters together. */
export class Body implements BodyFacts {
  /** Where it is stored: see `chunkOf`. Zero if it is not. */
  number = 0;
  /** How many entries keep it in memory. */
  memoryReferences = 0;

  /** @param bytes Holds the event from `start`. Unset once it is stored, unless it has references in memory. */
  constructor(
    public bytes: Buffer | undefined,
    public start: number,
    readonly size: number,
    readonly guaranteed: boolean,
    readonly expiresAt: number,
    readonly key: number,
    readonly publisher: number,
  ) {}

  static of(bytes: Buffer, facts: BodyFacts): Body {
    return new Body(bytes, 0, bytes.length, facts.guaranteed, facts.expiresAt, facts.key, facts.publisher);
  }
}

/**
 * Stands for a key or a publisher in a queue: FNV-1a cut to 30 bits, and never zero. Two that collide are merely kept in
 * order with each other. Hashes are stored, so this function must not change.
 */
export function orderingHash(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
  return hash >>> 2 || 1;
}
