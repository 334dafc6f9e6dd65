import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { WaybillError } from '../base/errors.js';
import { LIMITS, MiB } from '../base/limits.js';

/** 32 MiB and some tens of milliseconds for each hash. A hash states its own cost, so this can rise. */
const COST = { ln: 15, r: 8, p: 1 };
const MOST_MEMORY_BYTES = 256 * MiB;
const KEY_BYTES = 32;

/** The PHC string format, which other tools write too. */
const HASH = /^\$scrypt\$ln=([1-9]\d?),r=([1-9]\d?),p=([1-9])\$([A-Za-z\d+/]{11,88})\$([A-Za-z\d+/]{43})$/;

/** Matches no password. Checking against it takes as long as a real check, so time does not tell who is a user. */
export const NO_HASH = format(randomBytes(16), randomBytes(KEY_BYTES));

export async function hashPassword(password: string): Promise<string> {
  if ([...password].length < LIMITS.shortestPassword || Buffer.byteLength(password) > LIMITS.passwordBytes) {
    const message = `A password has from ${LIMITS.shortestPassword} characters to ${LIMITS.passwordBytes} bytes.`;
    throw new WaybillError('INVALID_ARGUMENT', message, { field: 'password' });
  }
  const salt = randomBytes(16);
  return format(salt, await derive(password, salt, COST));
}

export function isPasswordHash(text: string): boolean {
  const [, ln, r] = (HASH.exec(text) ?? []).map(Number);
  return 128 * r * 2 ** ln <= MOST_MEMORY_BYTES && ln < 16 * r;
}

export async function matchesHash(password: string, hash: string): Promise<boolean> {
  const [, ln, r, p, salt, key] = HASH.exec(hash)!;
  const derived = await derive(password, Buffer.from(salt, 'base64'), { ln: Number(ln), r: Number(r), p: Number(p) });
  return timingSafeEqual(derived, Buffer.from(key, 'base64'));
}

/** Keyboards differ in how they compose accents, so the text is normalized first. */
function derive(password: string, salt: Buffer, { ln, r, p }: typeof COST): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { N: 2 ** ln, r, p, maxmem: 2 * MOST_MEMORY_BYTES };
    scrypt(password.normalize('NFC'), salt, KEY_BYTES, options, (error, key) => (error ? reject(error) : resolve(key)));
  });
}

function format(salt: Buffer, key: Buffer): string {
  const encoded = [salt, key].map((bytes) => bytes.toString('base64').replaceAll('=', ''));
  return `$scrypt$ln=${COST.ln},r=${COST.r},p=${COST.p}$${encoded.join('$')}`;
}
