import { randomUUID } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { hasReason, WaybillError } from '../base/errors.js';
import type { Credentials } from './credentials.js';
import { lifetimeOf, type SecretSource, secretSourceOf } from './secret-source.js';

const SHORTEST_PAUSE_MS = 250;
/** Between two looks at a file, and at a function whose token has ended. */
const POLL_MS = 2000;
/** After the server has refused what a file or a function gave. Each refusal is an entry in its log. */
const REFUSED_PAUSE_MS = 10_000;
/** For a function whose token does not say when it ends. */
const UNKNOWN_LIFETIME_MS = 120_000;

/** Makes a call that does nothing but show this header. */
export type Renew = (authorization: string) => Promise<void>;

/**
 * The `authorization` header of one channel. A token or password that comes from a file or a function is kept fresh:
 * a new one is shown to the server, which carries the open streams over to it, and is used only once that has worked.
 */
export class SignIn {
  /** Tells the server which streams a renewal is for, where a proxy or a new connection hides that. */
  readonly renewalId: string | undefined;
  private readonly source: SecretSource | undefined;
  private secret: string | undefined;
  private authorization: string | undefined;
  /** By the wall clock, which also counts the time that a machine was asleep. */
  private endMs = Infinity;
  private refused = false;
  private accepted = false;
  private fetching?: Promise<string>;
  private cancelTimer?: () => void;
  private closed = false;

  constructor(
    private readonly credentials: Credentials,
    private readonly clock: Clock,
    private readonly renew: Renew,
  ) {
    const { first, source } = secretSourceOf(credentials, clock);
    this.source = source;
    this.renewalId = source && randomUUID();
    if (first !== undefined) this.adopt(first);
  }

  /** A promise only if there is no good one at hand. */
  header(): string | undefined | Promise<string> {
    if (!this.source) return this.authorization;
    if (this.authorization === undefined || this.refused || this.clock.now() >= this.endMs) {
      return this.fetch().then((secret) => {
        if (secret !== this.secret || this.refused) this.adopt(secret);
        this.lookAfter(this.pauseMs());
        return this.authorization!;
      });
    }
    if (!this.cancelTimer) this.lookAfter(this.pauseMs());
    return this.authorization;
  }

  /** The server has answered a call. */
  noteAnswer(): void {
    this.accepted = true;
  }

  /** Takes note of why a call failed, and returns the error for its caller. */
  noteFailure(error: WaybillError): WaybillError {
    if (!this.source || error.reason !== 'UNAUTHENTICATED') return error;
    this.refused = true;
    // A source that has worked may work again, so a client reconnects and does not give up.
    if (!this.accepted || !['expired', 'key'].includes(error.metadata.token_fault)) return error;
    return new WaybillError('ISSUER_UNAVAILABLE', `No new token came in time. ${error.message}`, error.metadata);
  }

  close(): void {
    this.closed = true;
    this.cancelTimer?.();
  }

  private adopt(secret: string): void {
    [this.secret, this.authorization, this.refused] = [secret, this.headerOf(secret), false];
    const now = this.clock.now();
    if (this.credentials.user === undefined) this.endMs = now + (lifetimeOf(secret, now) ?? UNKNOWN_LIFETIME_MS);
  }

  private headerOf(secret: string): string {
    const { user } = this.credentials;
    return user === undefined ? `Bearer ${secret}` : `Basic ${Buffer.from(`${user}:${secret}`).toString('base64')}`;
  }

  private fetch(): Promise<string> {
    return (this.fetching ??= this.source!.read().finally(() => (this.fetching = undefined)));
  }

  /** Half of what is left, so that an issuer that is down gets several more tries. */
  private pauseMs(): number {
    const leftMs = this.endMs - this.clock.now();
    if (leftMs <= 0) return POLL_MS;
    return Math.max(SHORTEST_PAUSE_MS, Math.min(leftMs / 2, this.source!.isFile ? POLL_MS : Infinity));
  }

  private lookAfter(pauseMs: number): void {
    this.cancelTimer?.();
    if (!this.closed) this.cancelTimer = this.clock.after(pauseMs, () => void this.look());
  }

  private async look(): Promise<void> {
    try {
      const secret = await this.fetch();
      if (secret !== this.secret) {
        await this.renew(this.headerOf(secret));
        this.adopt(secret);
      }
    } catch (error) {
      // The old one is still in use. If that ends too, the calls will report the cause.
      const leftMs = this.endMs - this.clock.now();
      if (hasReason(error, 'UNAUTHENTICATED', 'UNSUPPORTED') && (leftMs <= 0 || leftMs > 2 * REFUSED_PAUSE_MS))
        return this.lookAfter(Math.max(REFUSED_PAUSE_MS, this.pauseMs()));
    }
    this.lookAfter(this.pauseMs());
  }
}
