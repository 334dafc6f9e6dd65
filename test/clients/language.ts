import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { promisify } from 'node:util';

/** How the suite builds, runs and checks one client. README.md gives the rules. */
export interface Language {
  name: string;
  /** Installs what it needs, and builds the driver and the examples. It runs once, before all else. */
  build(): Promise<void>;
  /** The driver's command line. Like `example`, it is called in another process than `build`. */
  driver(): string[];
  example(program: 'publisher' | 'worker'): string[];
  /** Runs the client's own tests. It may run beside the scenarios, so it must leave alone what `build` made. */
  test(): Promise<void>;
  /** Runs the linter and the type checker on the client, the driver and the examples. It runs after `test`. */
  lint(): Promise<void>;
  page: string;
  /** The language of the page's fenced blocks. */
  fence: string;
  /** The files of which those blocks are excerpts. */
  documented: string[];
}

/** A place for what `build` makes. Its folder exists. */
export function built(path: string): string {
  const full = resolve('.cache/clients', path);
  mkdirSync(dirname(full), { recursive: true });
  return full;
}

/** Runs a program to its end, and throws with its output if it fails. For variables, run `env NAME=VALUE PROGRAM`. */
export async function sh(program: string, ...args: string[]): Promise<void> {
  const env = { ...process.env, WAYBILL_BIN: resolve('dist/src/main/waybill.js') };
  try {
    await promisify(execFile)(program, args, { env, maxBuffer: 2 ** 26 });
  } catch (cause) {
    const { code, message, stdout } = cause as Error & { code?: string; stdout?: string };
    throw new Error(code === 'ENOENT' ? `${program} is needed, but is not on PATH.` : `${message}\n${stdout}`, {
      cause,
    });
  }
}
