/**
 * Memory is not as the code believes. It is no WaybillError, so that nothing takes it for a refusal and carries on:
 * the engine halts, and its Broker is reopened from disk.
 */
export class BrokenInvariant extends Error {
  override readonly name = 'BrokenInvariant';
}

/** It runs in production too. @param invariant What should hold, as a sentence. */
export function assert(holds: unknown, invariant: string): asserts holds {
  if (!holds) throw new BrokenInvariant(`This does not hold: ${invariant}`);
}
