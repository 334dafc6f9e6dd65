import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { type Run, simulate } from './simulate.js';

const SEEDS = [1, 2];

async function runAll(seeds: readonly number[]): Promise<Run[]> {
  const runs: Run[] = [];
  for (const seed of seeds) runs.push(await simulate(seed));
  return runs;
}

test('a seed gives the same hash after other seeds, and in a fresh process', async () => {
  const runs = await runAll(SEEDS);
  const hashes = runs.map(({ hash }) => hash);
  expect(new Set(hashes).size).toBe(SEEDS.length);
  expect(Math.min(...runs.map(({ operations }) => operations))).toBeGreaterThanOrEqual(200);
  expect((await runAll(SEEDS.toReversed())).map(({ hash }) => hash)).toEqual(hashes.toReversed());

  const command = ['scripts/sim.js', '--seed', String(SEEDS[0]), '--seeds', String(SEEDS.length), '--json'];
  const { stdout } = await promisify(execFile)(process.execPath, command).catch((failed: { stdout: string }) => failed);
  const lines = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line) as Record<string, unknown>);
  expect(lines.slice(0, -1).map(({ hash }) => hash)).toEqual(hashes);
  expect(Object.keys(lines.at(-1)!)).toEqual(['seeds', 'faults', 'failures', 'hash']);
});
