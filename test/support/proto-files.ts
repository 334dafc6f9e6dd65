import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { temporaryFolder } from './folder.js';

/** Writes files to a new folder, puts the project's own buf on the PATH, and returns a way to name the files. */
export function withFiles(files: Record<string, string | Uint8Array>): (name: string) => string {
  const folder = temporaryFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  vi.stubEnv('PATH', [join(import.meta.dirname, '../../node_modules/.bin'), process.env.PATH].join(delimiter));
  onTestFinished(() => void vi.unstubAllEnvs());
  return (name) => join(folder, name);
}

export function proto3(packageName: string, body: string): string {
  return `syntax = "proto3";\npackage ${packageName};\n${body}\n`;
}
