import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { messageOf } from '../../src/base/errors.js';
import { check, divergences } from './checker.js';
import { definitionChanges, endings } from './definitions.js';
import { LINK_FAULTS, linkFaults, SERVER_FAULTS, serverFaults } from './faults.js';
import { Run } from './run.js';
import { type Site, startSite } from './site.js';
import { Traffic } from './traffic.js';

// scripts/torture.js sets these.
const SEED = Number(process.env.TORTURE_SEED);
const DURATION_MS = Number(process.env.TORTURE_SECONDS) * 1000;

/** A run that did less has shown nothing. On a slow machine it goes on beyond its duration until it has done this much. */
const LEAST: Record<string, number> = {
  confirmed: 2000,
  subscription: 5,
  'definition change': 10,
  ...Object.fromEntries([...SERVER_FAULTS, ...LINK_FAULTS].map((fault) => [fault, 1])),
};

async function torture(run: Run, site: Site) {
  const traffic = new Traffic(run, site);
  const publishers = (await traffic.start()).map((step) => run.repeat('publishing', step));
  await run.until(() => traffic.unheard());

  run.counts.confirmed = 0;
  const troubles = [
    run.repeat('server faults', serverFaults(run, site)),
    run.repeat('link faults', linkFaults(run, site)),
    run.repeat('subscription changes', traffic.subscriptionChanges()),
    ...[1, 2].map((editor) => run.repeat('definition changes', definitionChanges(run, site, editor))),
  ];
  for (const endMs = performance.now() + DURATION_MS; performance.now() < endMs;) await run.pause(100);
  await run.until(() =>
    Object.entries(LEAST).flatMap(([what, least]) => (run.counts[what] >= least ? [] : [`${least} × ${what}`])),
  );
  await Promise.all(troubles.map((stop) => stop()));

  run.note('all is mended');
  await run.until(() => traffic.unheard());
  await Promise.all(publishers.map((stop) => stop()));
  await traffic.drain();
  let ended: Awaited<ReturnType<typeof endings>> = [];
  await run
    .until(async () => divergences((ended = await endings(run, site))).map(({ text }) => text))
    .finally(() => run.history.push(...ended));
}

function keepHistory(run: Run, { members }: Site) {
  for (const { name, server } of members) run.note(`log of ${name}:\n${server.program.output.stderr}`);
  const folder = resolve('.cache/torture');
  const file = join(folder, `seed-${SEED}-${Date.now()}.jsonl`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(file, run.history.map((entry) => `${JSON.stringify(entry)}\n`).join(''));
  return file;
}

test(`a site keeps its promises through faults, with seed ${SEED}`, { timeout: DURATION_MS + 900_000 }, async () => {
  const run = new Run(SEED);
  const site = await startSite({ subscribedOnly: SEED % 2 === 1 });
  await torture(run, site).then(
    () => run.end(),
    (error) => run.end(error),
  );
  // A run that broke off has not read its queues to the end, so what seems lost may only be late.
  const violations = check(run.history).filter(({ rule }) => !run.failure || rule !== 'lost');
  const problems = [
    ...(run.failure ? [messageOf(run.failure)] : []),
    ...violations.map(({ rule, text }) => `${rule}: ${text}`),
  ];
  run.count('delivery', run.history.filter(({ kind }) => kind === 'received').length);
  console.log(run.counts);
  if (problems.length > 0) console.log(`${problems.length} problems. The history is in ${keepHistory(run, site)}`);
  expect(problems.slice(0, 20)).toEqual([]);
});
