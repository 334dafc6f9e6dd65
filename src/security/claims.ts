import type { JWTPayload } from 'jose';
import type { TokenIssuer } from '../../gen/ts/waybill/v1/security_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

/** Who a token's claims say that its bearer is. */
export interface Bearer {
  readonly name: string;
  readonly authenticator: string;
  readonly accessLabel: string;
  readonly claimedGroups: readonly string[];
}

/** Programs read it in the error's `token_fault`. */
export type TokenFault =
  'malformed' | 'unsigned' | 'issuer' | 'key' | 'signature' | 'audience' | 'expired' | 'early' | 'claims';

/** @param why Completes "The token …". It never holds the token. */
export function badToken(fault: TokenFault, why: string): WaybillError {
  return new WaybillError('UNAUTHENTICATED', `The token ${why}.`, { token_fault: fault });
}

/** Reads claims whose signature is good, by an issuer's settings. */
export function bearerOf(issuer: TokenIssuer, claims: JWTPayload): Bearer {
  const audiences = [claims.aud].flat().filter((audience) => typeof audience === 'string');
  if (!audiences.some((audience) => issuer.audiences.includes(audience))) {
    const stated = audiences.length > 0 ? `is for the audience ${quote(audiences.join(', '))}` : 'names no audience';
    throw badToken('audience', `${stated}, and this server takes ${quote(issuer.audiences.join(', '))}`);
  }
  const [userClaim, groupsClaim] = [issuer.userClaim || 'sub', issuer.groupsClaim || 'groups'];
  const name = claimAt(claims, userClaim);
  if (!isName(name) || name === '')
    throw badToken('claims', `needs a claim ${quote(userClaim)} with a user's name${NAME_RULE}`);
  // Many providers let their users type any address.
  if (userClaim === 'email' && [false, 'false'].includes(claims.email_verified as string)) {
    throw badToken('claims', 'names its user by an e-mail address that the issuer has not verified');
  }
  const accessLabel = (issuer.labelClaim && claimAt(claims, issuer.labelClaim)) ?? '';
  if (!isName(accessLabel))
    throw badToken('claims', `has a claim ${quote(issuer.labelClaim)} that is not a label${NAME_RULE}`);
  const claimedGroups = [claimAt(claims, groupsClaim) ?? []].flat();
  if (claimedGroups.length > LIMITS.claimedGroups || !claimedGroups.every((group) => typeof group === 'string')) {
    throw badToken(
      'claims',
      `has a claim ${quote(groupsClaim)} that is not a list of up to ${LIMITS.claimedGroups} names`,
    );
  }
  return { name, authenticator: issuer.name, accessLabel, claimedGroups };
}

const NAME_RULE = `: text of up to ${LIMITS.nameBytes} bytes, without control characters`;

function isName(value: unknown): value is string {
  return typeof value === 'string' && Buffer.byteLength(value) <= LIMITS.nameBytes && !/[\p{Cc}\p{Cs}]/u.test(value);
}

/** A key may itself hold dots, as in `kubernetes.io.namespace`, which is `namespace` within `kubernetes.io`. */
function claimAt(holder: unknown, path: string): unknown {
  if (typeof holder !== 'object' || holder === null) return undefined;
  if (Object.hasOwn(holder, path)) return (holder as JWTPayload)[path];
  for (const [key, inner] of Object.entries(holder)) {
    const found = path.startsWith(`${key}.`) ? claimAt(inner, path.slice(key.length + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}
