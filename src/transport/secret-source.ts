import { statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { decodeJwt } from 'jose/jwt/decode';
import type { Clock } from '../base/clock.js';
import { messageOf, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { firstLineOf, readSecretFile } from './credential-files.js';
import type { Credentials } from './credentials.js';

const FUNCTION_TIMEOUT_MS = 30_000;

/** Where newer tokens or passwords come from. */
export interface SecretSource {
  readonly isFile: boolean;
  read(): Promise<string>;
}

/** The token or password to begin with, if it is at hand, and the source of later ones, if there is any. */
export function secretSourceOf(credentials: Credentials, clock: Clock): { first?: string; source?: SecretSource } {
  const { user, password, passwordFile, token, tokenFile } = credentials;
  if (user !== undefined) {
    if ((token ?? tokenFile) !== undefined) throw invalid('Give a user or a token, not both.');
    if (passwordFile === undefined) return { first: password ?? '' };
    return followed(passwordFile, password ?? readSecretFile(passwordFile, 'password file'), String);
  }
  if (typeof token === 'function') return { source: { isFile: false, read: () => ask(token, clock) } };
  if (tokenFile === undefined) return { first: token === undefined ? undefined : checkedToken(token) };
  return followed(tokenFile, checkedToken(token ?? readSecretFile(tokenFile, 'token file')), checkedToken);
}

/** How long a token has left, if it says. Its whole span is the better guess where the two clocks disagree. */
export function lifetimeOf(token: string, nowMs: number): number | undefined {
  try {
    const { exp = NaN, iat = NaN } = decodeJwt(token);
    const spans = [exp * 1000 - nowMs, (exp - iat) * 1000].filter((span) => span > 0);
    return spans.length > 0 ? Math.min(...spans) : undefined;
  } catch {
    return undefined;
  }
}

/** A pipe can be read only once. A file that is missing or empty is being replaced, and its last content holds. */
function followed(
  path: string,
  first: string,
  check: (text: string) => string,
): { first: string; source?: SecretSource } {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return { first };
  let last = first;
  const read = (): Promise<string> =>
    readFile(path)
      .then((bytes) => (last = check(firstLineOf(bytes)) || last))
      .catch(() => last);
  return { first, source: { isFile: true, read } };
}

async function ask(give: () => string | Promise<string>, clock: Clock): Promise<string> {
  let cancel = (): void => undefined;
  const late = new Promise<never>((_, reject) => {
    cancel = clock.after(FUNCTION_TIMEOUT_MS, () => reject(new Error(`it took over ${FUNCTION_TIMEOUT_MS / 1000} s`)));
  });
  let token: string;
  try {
    token = await Promise.race([give(), late]);
  } catch (cause) {
    throw new WaybillError('ISSUER_UNAVAILABLE', `The token function failed: ${messageOf(cause)}`, {}, { cause });
  } finally {
    cancel();
  }
  return checkedToken(token);
}

function checkedToken(token: unknown): string {
  const text = typeof token === 'string' ? token.trim() : '';
  if (/^[\w.~+/=-]+$/.test(text) && text.length <= LIMITS.tokenBytes) return text;
  throw invalid(`A token is one word of up to ${LIMITS.tokenBytes} characters, without "Bearer" or quotes around it.`);
}

function invalid(message: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', message, { field: 'token' });
}
