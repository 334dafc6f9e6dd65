import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';

/** Makes the folder in which each test file notes the RPCs that it called. */
export default function ledger(project: TestProject) {
  const folder = mkdtempSync(join(tmpdir(), 'waybill-calls-'));
  project.provide('ledger', folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
