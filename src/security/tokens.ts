import { hash } from 'node:crypto';
import type { JWTPayload, ProtectedHeaderParameters } from 'jose';
import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { JWTClaimValidationFailed, JWTExpired } from 'jose/errors';
import { decodeJwt } from 'jose/jwt/decode';
import { jwtVerify } from 'jose/jwt/verify';
import type { TokenIssuer } from '../../gen/ts/waybill/v1/security_pb.js';
import type { Clock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { badToken, type Bearer, bearerOf } from './claims.js';
import type { Issuer, Issuers } from './issuers.js';
import type { Users } from './users.js';

/** No HMAC: a key that can check such a signature can also make one. */
const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((kind) => [256, 384, 512].map((bits) => kind + bits)),
  'EdDSA',
  'Ed25519',
];
/** How far an issuer's clock may be ahead, for a token's `nbf`. Its `exp` gets no such grace. */
const CLOCK_AHEAD_SECONDS = 60;
const REMEMBERED = 10_000;
/** The last moment that a timestamp of the API can hold. */
const LATEST_MS = Date.UTC(9999, 11, 31);

/** A token whose signature was good. */
export interface Token extends Bearer {
  readonly claims: JWTPayload;
  readonly endMs: number;
  readonly keyFingerprint: string;
  /** The settings under which it was last found good. */
  issuer: TokenIssuer;
}

/** Checks bearer tokens. The signature of each is checked once, and it is known afterwards by its digest. */
export class Tokens {
  private readonly verified = new Map<string, Token>();
  private readonly checking = new Map<string, Promise<Token>>();
  private signatureChecks = 0;

  constructor(
    private readonly issuers: Issuers,
    private readonly users: Users,
    private readonly clock: Clock,
  ) {}

  /** Returns a promise only if there is a signature to check. */
  verify(text: string): Token | Promise<Token> {
    const digest = hash('sha256', text, 'base64');
    const known = this.verified.get(digest);
    if (known && !this.refusalOf(known)) return known;
    this.verified.delete(digest);
    let check = this.checking.get(digest);
    if (check) return check;
    check = this.check(text)
      .then((token) => {
        this.verified.set(digest, token);
        if (this.verified.size > REMEMBERED) this.verified.delete(this.verified.keys().next().value!);
        return token;
      })
      .finally(() => this.checking.delete(digest));
    this.checking.set(digest, check);
    return check;
  }

  /** Why a token that was good no longer is. */
  refusalOf(token: Token): WaybillError | undefined {
    if (this.clock.now() >= token.endMs) return expired(token.endMs);
    const issuer = this.issuers.named(token.authenticator);
    if (!issuer || issuer.settings !== token.issuer) {
      const fault = faultUnder(issuer?.settings, token);
      if (fault) return fault;
      token.issuer = issuer!.settings;
    }
    if (this.users.hasFile(token.authenticator)) {
      return badToken(
        'issuer',
        `is from ${quote(token.authenticator)}, which is also the name of a user file. Rename one`,
      );
    }
    return issuer!.keys.keys.has(token.keyFingerprint) ? undefined : unknownKey(token.authenticator);
  }

  private async check(text: string): Promise<Token> {
    const { header, claims } = parse(text);
    const issuer = this.issuers.at(claims.iss);
    if (!issuer) {
      const stated =
        typeof claims.iss === 'string' ? `is from the issuer ${quote(claims.iss)}, which` : 'names no issuer, so';
      throw badToken('issuer', `${stated} this server does not trust${typeof claims.iss === 'string' ? '' : ' it'}`);
    }
    const { keys, settings } = issuer;
    let keyFingerprint = await this.signerOf(text, header, issuer);
    // A key may be new, or new under an old `kid`.
    if (!keyFingerprint) keyFingerprint = await keys.lookAgain().then(() => this.signerOf(text, header, issuer));
    if (keyFingerprint) {
      const endMs = Math.min(claims.exp! * 1000, LATEST_MS);
      return { ...bearerOf(settings, claims), claims, endMs, keyFingerprint, issuer: settings };
    }
    if (keys.candidates(header.kid).length > 0) {
      throw badToken('signature', `has a signature that no key of ${quote(settings.name)} has made`);
    }
    if (!keys.problem) throw unknownKey(settings.name);
    const message = `The token is signed with an unknown key, and the keys of ${quote(settings.name)} cannot be read now.`;
    throw new WaybillError('ISSUER_UNAVAILABLE', `${message} The server log says why.`);
  }

  /** The fingerprint of the key that signed a token. Throws if there is one, but the token is not valid now. */
  private async signerOf(
    text: string,
    { kid }: ProtectedHeaderParameters,
    { keys, settings }: Issuer,
  ): Promise<string | undefined> {
    if (this.signatureChecks >= LIMITS.tokenChecks) {
      const message = `${LIMITS.tokenChecks} tokens are waiting to be checked. Try again in a moment.`;
      throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'tokenChecks' });
    }
    const options = {
      algorithms: ALGORITHMS,
      issuer: settings.url,
      requiredClaims: ['exp'],
      currentDate: new Date(this.clock.now()),
      clockTolerance: CLOCK_AHEAD_SECONDS,
    };
    for (const { resolve, fingerprint } of keys.candidates(kid)) {
      this.signatureChecks++;
      try {
        await jwtVerify(text, resolve, options);
        return fingerprint;
      } catch (error) {
        if (error instanceof JWTExpired) throw expired(error.payload.exp! * 1000);
        if (error instanceof JWTClaimValidationFailed) throw badClaim(error);
      } finally {
        this.signatureChecks--;
      }
    }
    return undefined;
  }
}

/** Why a token would not be taken under other settings of its issuer, as the same bearer. */
export function faultUnder(issuer: TokenIssuer | undefined, token: Token): WaybillError | undefined {
  if (issuer?.url !== token.issuer.url)
    return badToken('issuer', `is from ${quote(token.authenticator)}, which this server no longer trusts`);
  const summary = ({ name, accessLabel, claimedGroups }: Bearer): string =>
    JSON.stringify([name, accessLabel, claimedGroups]);
  try {
    if (summary(bearerOf(issuer, token.claims)) === summary(token)) return undefined;
    return badToken('claims', `is now read by other claims, since the settings of ${quote(issuer.name)} have changed`);
  } catch (error) {
    return WaybillError.from(error);
  }
}

/** Nothing that this returns is to be believed yet. */
function parse(text: string): { header: ProtectedHeaderParameters; claims: JWTPayload } {
  if (text.length > LIMITS.tokenBytes) throw badToken('malformed', `is over ${LIMITS.tokenBytes} bytes`);
  let parsed;
  try {
    parsed = { header: decodeProtectedHeader(text), claims: decodeJwt(text) };
  } catch {
    throw badToken('malformed', 'is not a signed JSON Web Token. Have its issuer make those, and not opaque ones');
  }
  const { alg } = parsed.header;
  if (alg === 'none' || text.endsWith('.')) throw badToken('unsigned', 'is not signed');
  if (ALGORITHMS.includes(alg ?? '')) return parsed;
  throw badToken('signature', `is not signed with one of ${ALGORITHMS.join(', ')}`);
}

function badClaim({ claim, reason }: JWTClaimValidationFailed): WaybillError {
  if (claim === 'nbf' && reason === 'check_failed')
    return badToken('early', "is not valid yet. Compare the issuer's clock with the server's");
  return badToken('claims', `needs a claim ${quote(claim)} that is a time`);
}

function expired(endMs: number): WaybillError {
  return badToken('expired', `expired at ${new Date(Math.max(endMs, 0)).toISOString()}. Get a new one`);
}

function unknownKey(issuer: string): WaybillError {
  return badToken('key', `is signed with a key that ${quote(issuer)} has withdrawn, or never had`);
}
