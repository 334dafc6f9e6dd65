// Runs test/torture/torture.run.ts, which is kept out of the suites because it takes a seed and a duration.
import { parseArgs } from 'node:util';
import { startVitest } from 'vitest/node';

const USAGE = 'Usage: npm run torture -- [--seed NUMBER] [--duration SECONDS, up to 3600]';

function settings() {
  const options = { seed: { type: 'string', default: '1' }, duration: { type: 'string', default: '30' } };
  try {
    const { seed, duration } = parseArgs({ options }).values;
    if (!/^\d{1,15}$/.test(seed)) throw new Error('The seed must be a whole number.');
    if (!(duration >= 1 && duration <= 3600)) throw new Error('The duration is out of range.');
    return { TORTURE_SEED: seed, TORTURE_SECONDS: duration };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

const vitest = await startVitest('test', [], {
  config: false,
  watch: false,
  include: ['test/torture/torture.run.ts'],
  globalSetup: ['test/support/build.ts'],
  env: settings(),
  hookTimeout: 120_000,
  disableConsoleIntercept: true,
});
await vitest.close();
