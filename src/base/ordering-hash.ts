/**
 * Stands for a key or a publisher in a queue: FNV-1a cut to 30 bits, and never zero. Two that collide are merely kept in
 * order with each other. Hashes are stored, so this function must not change.
 */
export function orderingHash(bytes: Uint8Array, start = 0, end = bytes.length): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
  return hash >>> 2 || 1;
}
