import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { idOf, order, startShop } from '../support/messaging.js';

test("grpcurl alone repairs a queue, with the manual's own commands", async () => {
  const { server, client, publish, drain } = await startShop();
  await client('billing');
  await publish([1, -2, -3, 4, -5].map((id) => order(id)));
  const manual = readFileSync(new URL('../../docs/queue-repair.md', import.meta.url), 'utf8');
  const outputs: string[] = [];
  for (const [, commands] of manual.matchAll(/```sh\n(grpcurl .*?)```/gs)) {
    const script = commands.replaceAll('127.0.0.1:6849', server.address);
    outputs.push((await promisify(execFile)('sh', ['-ec', script])).stdout);
  }
  expect(JSON.parse(outputs[0]).page.events.map(({ queued }) => queued.event.fields.id)).toEqual([-2, -3, -5]);
  expect(JSON.parse(outputs[2]).result.count).toBe('1');
  expect((await drain('billing')).map(idOf)).toEqual([9, 1, 2, 4]);
});
