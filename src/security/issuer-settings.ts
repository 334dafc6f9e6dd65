import type { TokenIssuer } from '../../gen/ts/waybill/v1/security_pb.js';
import { isLoopback } from '../base/address.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { ALIAS, DEFAULT_AUTHENTICATOR } from './users.js';

/** Checks what needs no file and no network. */
export function checkIssuers(issuers: readonly TokenIssuer[]): void {
  if (issuers.length > LIMITS.issuers) {
    throw new WaybillError('LIMIT_EXCEEDED', `A server has at most ${LIMITS.issuers} token issuers.`, {
      field: 'issuers',
    });
  }
  issuers.forEach((issuer, index) => {
    const fault = faultOf(issuer, issuers.slice(0, index));
    if (fault) throw unusableIssuer(issuer, fault);
  });
}

export function unusableIssuer({ name }: TokenIssuer, fault: string): WaybillError {
  return new WaybillError('INVALID_CONFIG', `The issuer ${quote(name)} ${fault}.`, { field: 'issuers' });
}

/** Whoever can change keys on their way can sign in as anyone, so they cross only TLS or loopback. */
export function privateUrl(text: unknown): URL | undefined {
  const url = typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.username || url.password) return undefined;
  const local = url.protocol === 'http:' && isLoopback(url.hostname.replace(/^\[|\]$/g, ''));
  return local || url.protocol === 'https:' ? url : undefined;
}

function faultOf(issuer: TokenIssuer, earlier: readonly TokenIssuer[]): string | undefined {
  const { name, url, audiences, userClaim, groupsClaim, labelClaim, keysFile, caFile } = issuer;
  if (!ALIAS.test(name)) return 'needs a name of up to 64 lower-case letters, digits, "-" and "_"';
  if (name === DEFAULT_AUTHENTICATOR) return 'has the name of a user file. Choose another';
  if (earlier.some((other) => other.name === name)) return 'is there twice';
  const texts = [url, ...audiences, userClaim, groupsClaim, labelClaim, keysFile, caFile];
  if (texts.some((text) => Buffer.byteLength(text) > LIMITS.aclEntryBytes || /\p{Cc}/u.test(text))) {
    return `has a setting with a control character, or of over ${LIMITS.aclEntryBytes} bytes`;
  }
  if (url === '') return 'needs a url: the "iss" claim of its tokens';
  const twin = earlier.find((other) => other.url === url);
  if (twin) return `has the same url as ${quote(twin.name)}. One issuer can have several audiences`;
  if (!keysFile && !privateUrl(url)) return 'needs an https url without a password, or a file with its keys';
  if (audiences.length === 0 || audiences.length > LIMITS.issuers || audiences.includes('')) {
    return `needs from 1 to ${LIMITS.issuers} audiences, so that tokens meant for other services are refused`;
  }
  return undefined;
}
