import { createHmac, randomBytes } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { Mutex } from '../base/mutex.js';
import { Attempts } from './attempts.js';
import { matchesHash, NO_HASH } from './password.js';
import type { Account, Users } from './users.js';

const REMEMBERED = 10_000;
const BASIC = /^basic +([a-z\d+/]+=*)$/i;

/** Checks the passwords in `authorization` headers. Each is hashed once, and known afterwards by a keyed digest. */
export class Logins {
  private readonly secret = randomBytes(32);
  private readonly verified = new Map<string, Account>();
  /** The wrong passwords of each host, with the hashes that they failed against. */
  private readonly refused = new Map<string, string>();
  private readonly checking = new Map<string, Promise<Account>>();
  /** What each connection last proved. It need not wait for the failures of others on its host. */
  private readonly proved = new WeakMap<object, string>();
  private readonly attempts: Attempts;
  /** One hash at a time leaves the other worker threads to the store. */
  private readonly mutex = new Mutex();

  constructor(
    private readonly users: Users,
    clock: Clock,
  ) {
    this.attempts = new Attempts(clock);
  }

  /** Returns a promise only if there is hashing to do. */
  verify(header: string, host: string, connection: object): Account | Promise<Account> {
    const digest = createHmac('sha256', this.secret).update(header).digest('base64');
    const remembered = this.verified.get(digest);
    const known = remembered && this.users.holds(remembered) ? remembered : undefined;
    if (known && this.proved.get(connection) === digest) return known;

    const accept = (account: Account): Account => {
      this.proved.set(connection, digest);
      return account;
    };
    const { name, password } = parseHeader(header);
    // A repeat is no new guess. Counting it would let one program with an old password shut out its whole host.
    const accounts = this.users.named(name);
    if (this.refused.get(`${host} ${digest}`) === hashesOf(accounts)) throw wrongPassword(accounts);
    // Even a known password waits, or the memory of it would answer guesses at full speed.
    const waitMs = this.attempts.waitMs(host, name);
    const joined = this.checking.get(`${host} ${digest}`);
    if (joined) return joined.then(accept);
    if (waitMs > 0) throw mustWait(waitMs);
    if (this.checking.size >= LIMITS.passwordChecks) {
      const message = `${LIMITS.passwordChecks} passwords are waiting to be checked. Try again in a moment.`;
      throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'passwordChecks' });
    }
    return known ? accept(known) : this.check(digest, host, name, password).then(accept);
  }

  private check(digest: string, host: string, name: string, password: string): Promise<Account> {
    this.attempts.begin(host, name);
    const check = this.mutex
      .run(async () => {
        const accounts = this.users.named(name);
        const account = await accountWith(password, accounts);
        if (!account) {
          remember(this.refused, `${host} ${digest}`, hashesOf(accounts));
          throw wrongPassword(accounts);
        }
        this.attempts.succeed(host, name);
        remember(this.verified, digest, account);
        return account;
      })
      .finally(() => this.checking.delete(`${host} ${digest}`));
    this.checking.set(`${host} ${digest}`, check);
    return check;
  }
}

async function accountWith(password: string, accounts: readonly Account[]): Promise<Account | undefined> {
  for (const account of accounts) if (await matchesHash(password, account.hash)) return account;
  if (accounts.length === 0) await matchesHash(password, NO_HASH);
  return undefined;
}

function hashesOf(accounts: readonly Account[]): string {
  return accounts.map(({ hash }) => hash).join();
}

function remember<Value>(memory: Map<string, Value>, key: string, value: Value): void {
  memory.set(key, value);
  if (memory.size > REMEMBERED) memory.delete(memory.keys().next().value!);
}

/** Only the audit trail learns which it was. It gets no unknown name, which may be a password typed too early. */
function wrongPassword(accounts: readonly Account[]): WaybillError {
  const cause = accounts.length > 0 ? `The password of ${quote(accounts[0].name)} is wrong.` : 'There is no such user.';
  return new WaybillError('UNAUTHENTICATED', 'The user name or the password is wrong.', {}, { cause });
}

function parseHeader(header: string): { name: string; password: string } {
  const pair = Buffer.from(BASIC.exec(header)?.[1] ?? '', 'base64').toString();
  const colon = pair.indexOf(':');
  if (colon > 0) return { name: pair.slice(0, colon), password: pair.slice(colon + 1) };
  const message =
    'The authorization header must be "Basic " and then USER:PASSWORD in base64, or "Bearer " and a token.';
  throw new WaybillError('UNAUTHENTICATED', message);
}

function mustWait(waitMs: number): WaybillError {
  const message = `Too many wrong passwords came from this host. Try again in ${Math.ceil(waitMs / 1000)} s.`;
  return new WaybillError('QUOTA_EXCEEDED', message, { retry_after_ms: String(Math.ceil(waitMs)) });
}
