import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { WAYBILL } from './process.js';

/** The fenced blocks of one language under a heading of a page. */
export function blocksUnder(page: string, heading: string, language: string) {
  const [, after] = readFileSync(page, 'utf8').split(new RegExp(`^#+ ${heading}\n`, 'm'));
  const [section] = after.split(/^##+ /m);
  return [...section.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(([, block]) => block);
}

/** Runs documented commands in bash, against a server in place of the default one, and returns their stdout. */
export async function runDocumented(commands: string, address: string) {
  const script = `set -e; waybill() { "${process.execPath}" "${WAYBILL}" "$@"; }\n${commands.replaceAll('127.0.0.1:6849', address)}`;
  return (await promisify(execFile)('bash', ['-c', script], { env: { ...process.env, WAYBILL_SERVER: address } }))
    .stdout;
}

/** Checks output against what a page shows of it, where "…" stands for anything. */
export function expectShown(output: string, shown: string) {
  const parts = shown.trim().split(/\n?…/);
  expect(output.trim()).toMatch(new RegExp(`^${parts.map((part) => part.replace(/[^\w\s]/g, '\\$&')).join('[^]*?')}`));
}
