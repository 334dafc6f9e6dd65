import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { blocksUnder } from './documented.js';
import { startServer } from './server.js';

const PAGE = 'docs/recipes.md';

/** A server with the definitions that the recipes share. */
export async function startKitchen() {
  const server = await startServer();
  const [stdin] = blocksUnder(PAGE, 'Set up', 'adl');
  expect(await server.cli('config apply -', { stdin })).toMatchObject({ status: 0 });
  return server;
}

/** Runs the program under a heading, which must print what its comments say, and end. */
export async function expectRecipe(heading: string, address: string, variables = {}) {
  const program = blocksUnder(PAGE, heading, 'js').join('\n');
  const promised = [...program.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => `${line}\n`);
  const env = { ...process.env, WAYBILL_SERVER: address, FORCE_COLOR: '0', ...variables };
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], { env });
  expect(promised).not.toEqual([]);
  expect(stdout).toBe(promised.join(''));
}
