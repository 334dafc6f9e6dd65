import { randomBytes, randomUUID } from 'node:crypto';

export interface Random {
  /** Fit for secrets. */
  bytes(count: number): Buffer;
  uuid(): string;
  /** From 0 up to, but not including, 1. */
  fraction(): number;
}

export const systemRandom: Random = { bytes: randomBytes, uuid: randomUUID, fraction: Math.random };
