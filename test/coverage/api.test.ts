import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { PUBLIC_RPCS } from '../support/api.js';

test('every RPC of the API has answered some test', () => {
  const folder = inject('ledger');
  const answered = readdirSync(folder).flatMap((file) => readFileSync(join(folder, file), 'utf8').split('\n'));
  const paths = PUBLIC_RPCS.map((rpc) => `/${rpc.parent.typeName}/${rpc.name}`);
  expect(paths.length).toBeGreaterThan(0);
  expect(paths.filter((path) => !answered.includes(path))).toEqual([]);
});
