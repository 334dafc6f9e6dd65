import type { JWK, JWTVerifyGetKey } from 'jose';
import { createLocalJWKSet } from 'jose/jwks/local';
import type { TokenIssuer } from '../../gen/ts/waybill/v1/security_pb.js';
import { type Clock, every } from '../base/clock.js';
import { messageOf, quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import type { ConfigFolder } from './config-folder.js';
import { readKeys } from './key-source.js';

/** Anyone can send a token that names an unknown key, so the issuer is asked at most this often on their account. */
const SEARCH_PAUSE_MS = 1000;

export interface KeyParts {
  readonly folder: ConfigFolder;
  readonly clock: Clock;
  readonly log: Log;
  /** Has every session and running call judged again. */
  review(): void;
}

export interface SigningKey {
  /** The same for as long as the issuer publishes the same key under the same `kid`. */
  readonly fingerprint: string;
  readonly kid: string | undefined;
  readonly resolve: JWTVerifyGetKey;
}

/** The keys of one issuer. Those that were last read stay in force for as long as reading fails. */
export class IssuerKeys {
  keys: ReadonlyMap<string, SigningKey> = new Map();
  /** Zero until they have been read. */
  readMs = 0;
  /** Why the last reading failed, if it did. */
  problem = '';
  private reading?: Promise<void>;
  private search?: Promise<void>;
  private lastSearchMs = -Infinity;
  private stopTimer?: () => void;

  /** @param source Only its name and where its keys are count. */
  constructor(
    readonly source: TokenIssuer,
    private readonly parts: KeyParts,
  ) {}

  get started(): boolean {
    return this.stopTimer !== undefined;
  }

  start(): void {
    this.stopTimer = every(this.parts.clock, LIMITS.issuerRefreshMs, () => void this.refresh());
    if (this.problem) this.warn();
    else if (this.readMs === 0) void this.refresh();
  }

  stop(): void {
    this.stopTimer?.();
    this.stopTimer = undefined;
  }

  /** The keys that a token may be signed with. */
  candidates(kid: string | undefined): SigningKey[] {
    return [...this.keys.values()].filter((key) => kid === undefined || key.kid === undefined || key.kid === kid);
  }

  /** Reads the keys again for a token that none of them fits, after a pause if that was just done. */
  lookAgain(): Promise<void> {
    const { clock } = this.parts;
    const pauseMs = this.lastSearchMs + SEARCH_PAUSE_MS - clock.monotonic();
    return (this.search ??= new Promise<void>((go) => (pauseMs > 0 ? clock.after(pauseMs, go) : go()))
      .then(() => this.refresh())
      .finally(() => {
        this.lastSearchMs = clock.monotonic();
        this.search = undefined;
      }));
  }

  /** Never fails: `problem` says how it went. */
  refresh(): Promise<void> {
    return (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  private async read(): Promise<void> {
    const { folder, clock, log } = this.parts;
    const [before, failedBefore] = [this.keys, this.problem !== ''];
    try {
      const keys = (await readKeys(this.source, folder)).map(signingKeyOf);
      this.keys = new Map(keys.map((key) => [key.fingerprint, before.get(key.fingerprint) ?? key]));
      [this.readMs, this.problem] = [clock.now(), ''];
    } catch (error) {
      this.problem = messageOf(error);
      if (this.started && !failedBefore) this.warn();
      return;
    }
    if (!this.started) return;
    const withdrawn = [...before.keys()].filter((fingerprint) => !this.keys.has(fingerprint)).length;
    const added = this.keys.size - before.size + withdrawn;
    if (failedBefore || added + withdrawn > 0) {
      log.info(
        'ISSUER_KEYS_READ',
        `The keys of ${quote(this.source.name)} were read: ${added} new, ${withdrawn} withdrawn.`,
      );
    }
    if (withdrawn > 0) this.parts.review();
  }

  private warn(): void {
    const effect = this.keys.size > 0 ? 'those that are known stay in force' : 'its tokens are refused for now';
    const text = `The keys of ${quote(this.source.name)} cannot be read, so ${effect}. ${this.problem}`;
    this.parts.log.warning('ISSUER_UNAVAILABLE', text);
  }
}

function signingKeyOf(jwk: JWK): SigningKey {
  const { kid, kty, crv, n, e, x, y } = jwk;
  const resolve = createLocalJWKSet({ keys: [jwk] });
  return {
    fingerprint: JSON.stringify([kid, kty, crv, n, e, x, y]),
    kid: typeof kid === 'string' ? kid : undefined,
    // The key has been chosen by then, and one without a `kid` serves a token that has one.
    resolve: (header, token) => resolve({ alg: header.alg }, token),
  };
}
