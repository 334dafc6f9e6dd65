import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { check } from './parsing.js';

it('has only examples without errors or warnings in the manual', async () => {
  const examples = [...readFileSync('docs/configuration.md', 'utf8').matchAll(/```(?:adl|json)\n(.*?)```/gs)];
  expect(examples.length).toBeGreaterThan(2);
  for (const [, text] of examples) expect(await check(text)).toMatchObject({ errors: [], warnings: [] });
});
