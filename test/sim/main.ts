import { createHash, randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { FAILED_ONCE } from './failed-once.js';
import { describeFailure, describeStep } from './report.js';
import { simulate } from './simulate.js';

const USAGE = `Usage: npm run sim -- [--seed N] [--seeds COUNT] [--seconds S] [--failed-once] [--trace] [--json]`;
/** Further failures get one line each. */
const DESCRIBED = 3;

interface Settings {
  readonly seeds: Iterable<number>;
  readonly trace: boolean;
  readonly json: boolean;
}

function readSettings(): Settings {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean', default: false }] as const;
  const options = { seed: text, seeds: text, seconds: text, 'failed-once': flag, trace: flag, json: flag };
  const { values } = parseArgs({ options });
  const [seed, count, seconds] = (['seed', 'seeds', 'seconds'] as const).map((name) => {
    const value = values[name];
    if (value !== undefined && !/^\d{1,15}$/.test(value)) throw new Error(`--${name} must be a whole number.`);
    return value === undefined ? undefined : Number(value);
  });
  if (values['failed-once']) return { ...values, seeds: new Set(Object.values(FAILED_ONCE).flat()) };
  const first = seed ?? randomInt(2 ** 40);
  if (seed === undefined && !values.json) console.log(`Starting at seed ${first}.`);
  return { ...values, seeds: seedsFrom(first, count ?? (seconds === undefined ? 1 : Infinity), seconds ?? Infinity) };
}

function* seedsFrom(first: number, count: number, seconds: number): Generator<number> {
  const endMs = performance.now() + 1000 * seconds;
  for (let seed = first; seed < first + count && (seed === first || performance.now() < endMs); seed++) yield seed;
}

async function main({ seeds, trace, json }: Settings): Promise<void> {
  const total = { seeds: 0, faults: 0, failures: 0 };
  const hash = createHash('sha256');
  for (const seed of seeds) {
    const run = await simulate(seed);
    const { plan, steps, violations, operations } = run;
    const faults = [...run.faults.values()].reduce((sum, count) => sum + count, 0);
    hash.update(run.hash);
    total.seeds++;
    total.faults += faults;
    if (violations.length > 0) total.failures++;
    if (json)
      console.log(JSON.stringify({ seed, operations, faults, hash: run.hash, violations, ...(trace && { steps }) }));
    else if (trace) console.log([JSON.stringify(plan), ...steps.map(describeStep)].join('\n'));
    if (json || violations.length === 0) continue;
    console.log(
      total.failures > DESCRIBED ? `Seed ${seed} fails against "${violations[0].rule}".` : describeFailure(run),
    );
  }
  const fields = Object.entries({ ...total, hash: hash.digest('hex').slice(0, 16) });
  console.log(`{${fields.map(([name, value]) => `"${name}": ${JSON.stringify(value)}`).join(', ')}}`);
  process.exitCode = total.failures > 0 ? 1 : 0;
}

let settings: Settings;
try {
  settings = readSettings();
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exit(2);
}
await main(settings);
