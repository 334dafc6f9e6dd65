import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { constants, cpus, totalmem, type } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { messageOf, quote } from '../src/base/errors.js';
import { GiB } from '../src/base/limits.js';
import { formatFigure, type Results } from './kit/figure.js';
import { CHECKOUT } from './kit/program.js';
import { Bench, type Scenario, type Settings } from './kit/scenario.js';
import { SCENARIOS } from './scenarios.js';
import { kafka, KAFKA_RACES, overKafka } from './scenarios/kafka.js';
import { fanout, OVER_FASTEST_PEER, single } from './scenarios/throughput.js';

interface Options {
  only?: Scenario[];
  scale: number;
  quick?: boolean;
  json?: boolean;
  dir?: string;
  save?: string;
}

function parseScenarios(list: string): Scenario[] {
  return list.split(',').map((name) => {
    const scenario = SCENARIOS.find((candidate) => candidate.name === name);
    if (scenario) return scenario;
    throw new InvalidArgumentError(`No scenario is named ${quote(name)}. See --help for the list.`);
  });
}

function parseScale(text: string): number {
  if (Number(text) > 0 && Number(text) <= 100) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0, and 100 at most.');
}

function parseOptions(): Options {
  const list = SCENARIOS.map(
    ({ name, title, optional }) => `  ${name.padEnd(16)}${title}${optional ? ' (only by name)' : ''}`,
  );
  return new Command('npm run bench --')
    .description('Starts Waybill and its peers on this machine, and measures them side by side.')
    .option('--only <names>', 'the scenarios to run, with commas between', parseScenarios)
    .option('--scale <factor>', 'multiplies every count and duration', parseScale, 1)
    .option('--quick', 'one and ten consumers, against Redis alone')
    .option('--json', "prints a JSON line for each figure, and last Waybill's rates over the fastest peer's")
    .option('--dir <folder>', 'where the servers keep their data (default: .cache/bench)')
    .option('--save <file>', 'where the results go (default: a new file in .cache/bench)')
    .addHelpText('after', `\nScenarios:\n${list.join('\n')}`)
    .parse()
    .opts<Options>();
}

/** A scenario that fails is reported, and leaves no figure in the results. The others still run. */
async function runScenario(scenario: Scenario, settings: Settings, json: boolean, results: Results): Promise<void> {
  if (!json) console.log(`\n${scenario.name}: ${scenario.title}`);
  const bench = new Bench(settings, (figure) => {
    console.log(json ? JSON.stringify({ scenario: scenario.name, ...figure }) : formatFigure(figure));
  });
  const fail = (error: unknown): void => {
    console.error(`${scenario.name} failed: ${messageOf(error)}`);
    process.exitCode = 1;
  };
  await scenario.run(bench).then(() => (results.scenarios[scenario.name] = bench.figures), fail);
  await bench.close().catch(fail);
}

/** Waybill's rates over the fastest peer's or, in a run without those scenarios, over Kafka's. */
function leadsOf({ scenarios }: Results): Record<string, number | undefined> {
  const lead = ({ name }: Scenario, figure: string): number | undefined =>
    scenarios[name]?.find((each) => each.name === figure)?.median;
  if (single.name in scenarios || fanout.name in scenarios || !(kafka.name in scenarios))
    return { single: lead(single, OVER_FASTEST_PEER), fanout: lead(fanout, OVER_FASTEST_PEER) };
  const races = Object.entries(KAFKA_RACES);
  return Object.fromEntries(races.map(([name, { title }]) => [name, lead(kafka, overKafka(title))]));
}

const options = parseOptions();
const { scale, quick = false, json = false } = options;
const time = new Date().toISOString();
const machine = `${cpus().length} x ${cpus()[0]?.model}, ${Math.round(totalmem() / GiB)} GiB, ${type()}, Node ${process.version}`;
const results: Results = { time, machine, scale, scenarios: {} };

// Not the system's temporary folder: that is often memory, where a sync costs nothing.
const home = join(CHECKOUT, '.cache/bench');
const file = options.save ?? join(home, `${time.replaceAll(':', '')}.json`);
for (const folder of [options.dir ?? home, dirname(file)]) mkdirSync(folder, { recursive: true });
const folder = mkdtempSync(resolve(options.dir ?? home, 'run-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

console.error(machine + (scale < 1 ? `\nAt scale ${scale}, the figures show only that the code runs.` : ''));
for (const scenario of options.only ?? (quick ? [single, fanout] : SCENARIOS.filter(({ optional }) => !optional))) {
  await runScenario(scenario, { scale, quick, folder }, json, results);
  writeFileSync(file, `${JSON.stringify(results, null, 2)}\n`);
}
console.error(`\nSaved in ${file}`);

if (json) console.log(JSON.stringify(leadsOf(results)));
// The clients of a scenario that failed may still be trying to reconnect.
process.stdout.write('', () => process.exit());
