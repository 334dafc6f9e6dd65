import { readFileSync } from 'node:fs';
import { quote, WaybillError } from '../base/errors.js';

/** The first line of a file, as `echo` and secret stores write it. */
export function readSecretFile(path: string, what: string): string {
  return firstLineOf(readCredentialFile(path, what));
}

export function firstLineOf(bytes: Buffer): string {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  return new TextDecoder(encoding).decode(bytes).split(/\r|\n/)[0];
}

export function readCredentialFile(path: string, what: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    // A key or a token that was given in place of its path must not be echoed.
    const shown = /-----BEGIN|^eyJ/.test(path) ? 'from its own text, where a path belongs' : quote(path);
    throw new WaybillError(
      'FILE_NOT_FOUND',
      `Cannot read the ${what} ${shown} (${(error as NodeJS.ErrnoException).code}).`,
    );
  }
}
