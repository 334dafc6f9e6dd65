import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** The path of a file with this content, which goes when the test ends. */
export function fileOf(content: string | Uint8Array) {
  const folder = mkdtempSync(join(tmpdir(), 'waybill-file-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const path = join(folder, 'input');
  writeFileSync(path, content);
  return path;
}
