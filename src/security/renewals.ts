import { hash } from 'node:crypto';
import type { Credential } from './verifier.js';

/** What the callers of one program and one identity fall back on when their own token or password ends. */
export interface Renewal {
  /** Of all that they have shown, the one that lasts longest. */
  best: Credential;
}

/**
 * Ties a program's new token or password to the streams and sessions that it opened with an older one. A program is a
 * connection, or whatever sends one secret id. The identity alone would not do: its owner's renewals would then keep a
 * stream alive that a thief had opened with a stolen token.
 */
export class Renewals {
  /** Each lives as long as some caller refers to it. */
  private readonly known = new Map<string, WeakRef<Renewal>>();
  private readonly sweeper = new FinalizationRegistry<string>((key) => {
    if (!this.known.get(key)?.deref()) this.known.delete(key);
  });
  private readonly connectionIds = new WeakMap<object, number>();
  private lastId = 0;

  constructor(private readonly endOf: (credential: Credential) => number) {}

  /** @param program The caller's secret id, or else its connection. */
  join(program: string | object, credential: Credential): Renewal {
    const key = `${this.keyOf(program)} ${credential.authenticator} ${credential.name}`;
    let renewal = this.known.get(key)?.deref();
    if (!renewal) {
      this.known.set(key, new WeakRef((renewal = { best: credential })));
      this.sweeper.register(renewal, key);
    }
    this.offer(renewal, credential);
    return renewal;
  }

  offer(renewal: Renewal, credential: Credential): void {
    const { best } = renewal;
    const same = best.name === credential.name && best.authenticator === credential.authenticator;
    if (same && this.endOf(credential) >= this.endOf(best)) renewal.best = credential;
  }

  private keyOf(program: string | object): string | number {
    if (typeof program === 'string') return hash('sha256', program, 'base64');
    if (!this.connectionIds.has(program)) this.connectionIds.set(program, ++this.lastId);
    return this.connectionIds.get(program)!;
  }
}
