import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { expectShown, runDocumented } from '../support/documented.js';
import { spawnServer } from '../support/process.js';

test("the tutorial's commands give what it shows", async () => {
  const { address } = await spawnServer();
  // Its worker imports the package by name, which works inside a clone.
  mkdirSync('.cache', { recursive: true });
  const folder = mkdtempSync(resolve('.cache/tutorial-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));

  const page = readFileSync('docs/tutorial.md', 'utf8');
  const blocks = [...page.slice(page.indexOf('## Say what')).matchAll(/^```(sh|text)\n([^]*?)^```/gm)];
  expect(blocks.filter(([, language]) => language === 'text')).toHaveLength(5);
  let output = '';
  for (const [, language, block] of blocks) {
    if (language === 'text') expectShown(output, block);
    else output = await runDocumented(`cd "${folder}"\n${block}`, address);
  }
});
