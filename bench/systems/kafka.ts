import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { KiB, MiB } from '../../src/base/limits.js';
import { EVENT_BYTES, events } from '../kit/events.js';
import { median } from '../kit/figure.js';
import { CHECKOUT, freePort, Program } from '../kit/program.js';
import { type Contender, interleave, warmUp } from '../kit/rounds.js';
import type { Bench } from '../kit/scenario.js';
import { type Load, WINDOW } from '../kit/traffic.js';

const run = promisify(execFile);
const SOURCES = join(CHECKOUT, 'bench/kafka');
const LINGERS_MS = [0, 1, 5];
const BATCHES_BYTES = [16 * KiB, 64 * KiB, 256 * KiB, MiB];

/** How its producer batches. */
interface Batching {
  readonly lingerMs: number;
  readonly batchBytes: number;
}

/** One Kafka server, and a process that runs each round with Kafka's own Java client. It needs a JDK and Maven. */
export class Kafka {
  private constructor(
    private readonly bench: Bench,
    private readonly name: string,
    private readonly ask: (line: string) => Promise<string>,
  ) {}

  static async start(bench: Bench): Promise<Kafka> {
    const folder = bench.folder();
    const list = join(folder, 'class-path');
    const goal = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath';
    await run('mvn', ['--batch-mode', '--quiet', '--file', SOURCES, goal, `-Dmdep.outputFile=${list}`]);
    const classPath = readFileSync(list, 'utf8');
    const address = await startServer(bench, folder, classPath);
    const [, version] = /kafka-clients-(\d+\.\d+)/.exec(classPath)!;
    return new Kafka(bench, `Kafka ${version}`, startDriver(bench, classPath, address));
  }

  /** Warms it up under a load, and finds the `batch.size` and then the `linger.ms` that serve it best there. */
  async tunedFor(load: Load): Promise<Contender> {
    const best = async (choices: Batching[]): Promise<Batching> => {
      const rates = (await interleave(choices, (batching) => this.rate(load, batching), 3, 0)).map(median);
      return choices[rates.indexOf(Math.max(...rates))];
    };
    await warmUp(this.bench, () => this.rate(load, { lingerMs: 1, batchBytes: 256 * KiB }));
    const { batchBytes } = await best(BATCHES_BYTES.map((batchBytes) => ({ lingerMs: 1, batchBytes })));
    const batching = await best(LINGERS_MS.map((lingerMs) => ({ lingerMs, batchBytes })));
    console.error(`${this.name} does best with linger.ms=${batching.lingerMs} and batch.size=${batchBytes}.`);
    return { name: this.name, measure: () => this.rate(load, batching) };
  }

  private async rate(load: Load, { lingerMs, batchBytes }: Batching): Promise<number> {
    const { durationMs, consumers = 1, window = WINDOW, eventBytes = EVENT_BYTES } = load;
    const event = events({ bytes: eventBytes })(0).toString('hex');
    return Number(await this.ask([durationMs, consumers, window, lingerMs, batchBytes, event].join(' ')));
  }
}

async function startServer(bench: Bench, folder: string, classPath: string): Promise<string> {
  const [address, controller] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const settings = {
    'process.roles': 'broker,controller',
    'node.id': 1,
    'controller.quorum.voters': `1@${controller}`,
    'controller.listener.names': 'CONTROLLER',
    listeners: `PLAINTEXT://${address},CONTROLLER://${controller}`,
    'log.dirs': join(folder, 'log'),
    'log.flush.interval.messages': 1,
    'log.segment.delete.delay.ms': 0,
    'message.max.bytes': 8 * MiB,
    'offsets.topic.num.partitions': 1,
    'offsets.topic.replication.factor': 1,
  };
  const file = join(folder, 'server.properties');
  const lines = Object.entries(settings).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(file, lines.join(''));
  const format = ['format', '--config', file, `--cluster-id=${randomBytes(16).toString('base64url')}`];
  await run('java', ['-cp', classPath, 'kafka.tools.StorageTool', ...format]);
  // It is not waited for here: the driver's first call does that.
  new Program(bench, 'java', ['-Xms1g', '-Xmx1g', '-cp', classPath, 'kafka.Kafka', file]);
  return address;
}

function startDriver(bench: Bench, classPath: string, address: string): (line: string) => Promise<string> {
  const driver = spawn('java', ['-Xms1g', '-Xmx1g', '-cp', classPath, join(SOURCES, 'Driver.java'), address]);
  bench.defer(() => driver.kill('SIGKILL'));
  let errors = '';
  driver.stderr.on('data', (text: Buffer) => (errors += text.toString()));
  const replies: AsyncIterator<string, void> = createInterface(driver.stdout)[Symbol.asyncIterator]();
  return async (line) => {
    driver.stdin.write(`${line}\n`);
    const { value } = await replies.next();
    if (typeof value !== 'string') throw new Error(`Kafka's client failed:\n${errors.slice(-2000)}`);
    return value;
  };
}
