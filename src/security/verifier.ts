import type { Connection } from '../../gen/ts/waybill/v1/client_pb.js';
import type { Clock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { describeCaller } from './audit.js';
import type { Issuers } from './issuers.js';
import { Logins } from './logins.js';
import { type Token, Tokens } from './tokens.js';
import type { Account, Users } from './users.js';

/** A review looks at every session, so ends within one second share one. */
const REVIEW_STEP_MS = 1000;
/** The wall clock may step, so no timer is trusted for longer. */
const LONGEST_WAIT_MS = 60_000;
/** How often the log repeats that a host uses a user's old password, and for how many of those at once. */
const REMINDER_MS = 10 * 60_000;
const REMINDERS = 10_000;

/** What an `authorization` header has proved. */
export type Credential = Account | Token;

export function isToken(credential: Credential): credential is Token {
  return 'claims' in credential;
}

export interface VerifierParts {
  readonly users: Users;
  readonly issuers: Issuers;
  readonly clock: Clock;
  readonly log: Log;
  /** Has every session and running call judged again. */
  review(): void;
}

/** Checks passwords and tokens, and asks for a review when one that is in use comes to its end. */
export class Verifier {
  private readonly logins: Logins;
  private readonly tokens: Tokens;
  private readonly remindedMs = new Map<string, number>();
  private alarm?: { readonly atMs: number; cancel(): void };

  constructor(private readonly parts: VerifierParts) {
    this.logins = new Logins(parts.users, parts.clock);
    this.tokens = new Tokens(parts.issuers, parts.users, parts.clock);
  }

  verify(header: string, host: string, connection: object): Credential | Promise<Credential> {
    const scheme = /^bearer +/i.exec(header);
    return scheme ? this.tokens.verify(header.slice(scheme[0].length)) : this.logins.verify(header, host, connection);
  }

  /** Zero for one that has been withdrawn, and Infinity for one without an end. */
  endOf(credential: Credential): number {
    if (!isToken(credential)) return this.parts.users.endOf(credential);
    return this.tokens.refusalOf(credential) ? 0 : credential.endMs;
  }

  /** Why it is no longer good. If it is, a review will come at its end, and that review asks this of all that are in use. */
  refusalOf(credential: Credential): WaybillError | undefined {
    const endMs = this.endOf(credential);
    if (endMs > this.parts.clock.now()) return void this.reviewAt(endMs);
    if (isToken(credential)) return this.tokens.refusalOf(credential);
    const fault = endMs > 0 ? 'has a new password, and the old one has ended' : 'has been changed or removed';
    return new WaybillError('UNAUTHENTICATED', `The user ${quote(credential.name)} ${fault}.`);
  }

  /** Tells the log of an old password. */
  noteUse(credential: Credential, connection: Connection): void {
    const { users, clock, log } = this.parts;
    const endMs = isToken(credential) ? Infinity : users.endOf(credential);
    if (endMs === Infinity || endMs <= clock.now()) return;
    const key = [credential.authenticator, credential.name, endMs, connection.address.replace(/:\d+$/, '')].join(' ');
    if (clock.monotonic() - (this.remindedMs.get(key) ?? -Infinity) < REMINDER_MS) return;
    if (this.remindedMs.size >= REMINDERS) this.remindedMs.delete(this.remindedMs.keys().next().value!);
    this.remindedMs.set(key, clock.monotonic());
    const end = new Date(endMs).toISOString();
    log.warning(
      'OLD_PASSWORD_USED',
      `${describeCaller(connection)} still uses the old password, which ends at ${end}.`,
    );
  }

  stop(): void {
    this.alarm?.cancel();
    this.alarm = undefined;
  }

  private reviewAt(endMs: number): void {
    const atMs = Math.ceil(endMs / REVIEW_STEP_MS) * REVIEW_STEP_MS;
    if (atMs >= (this.alarm?.atMs ?? Infinity)) return;
    const { clock } = this.parts;
    this.stop();
    const cancel = clock.after(Math.min(atMs - clock.now(), LONGEST_WAIT_MS), () => {
      this.alarm = undefined;
      this.parts.review();
    });
    this.alarm = { atMs, cancel };
  }
}
