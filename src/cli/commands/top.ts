import { durationFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import {
  MonitorService,
  type WatchQueueStatsResponse as Sample,
  WatchQueueStatsResponseSchema,
} from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import type { QueueStats } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { duration, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { messageJson } from '../output/output.js';
import { type Cell, cellText, counted, formatSize, printable, shortened, tableLines } from '../output/text.js';

interface Flags {
  interval: number;
  group?: string;
  rows?: number;
  count?: number;
}

const SCREEN = { enter: '\x1b[?1049h\x1b[?25l\x1b[?7l', leave: '\x1b[?7h\x1b[?25h\x1b[?1049l', home: '\x1b[H' };
const ERASE = { line: '\x1b[2K', below: '\x1b[J' };
const LABELS = ['Queue', 'Events', 'Size', 'Held', 'In/s', 'Acked/s', 'Oldest', 'Sessions', 'State'];
/** Two lines of summary, an empty one and the labels. */
const HEAD_LINES = 4;
/** What the columns behind a queue's name take, about. */
const FIGURES_WIDTH = 68;

export const addTopCommand: Commands = (program, cli) => {
  program
    .command('top')
    .description('Show a live table of queues, the stalled and the longest first')
    .argument('[queues...]', 'only these queues')
    .option('--interval <seconds>', 'the time between samples', duration, 1000)
    .option('-g, --group <group>', "only the queues of this group's clients")
    .option('--rows <count>', 'the most queues to show (default: what fits)', wholeNumber(1, LIMITS.sampledQueues))
    .option('--count <count>', 'print so many samples, one below the other, and end', wholeNumber(1))
    .addHelpText('after', examples('waybill top', 'waybill top --group billing --count 1 --json'))
    .action((names: string[], flags: Flags) => top(cli, names, flags));
};

async function top(cli: Cli, names: string[], { interval, group, rows, count = Infinity }: Flags): Promise<void> {
  const signal = cli.interruption();
  const live = cli.io.stdout.isTTY === true && !cli.json && count === Infinity;
  const request = { names, group, interval: durationFromMs(interval), pageSize: rows };
  let previous: Sample | undefined;
  try {
    for await (const sample of cli.service(MonitorService).watchQueueStats(request, { signal })) {
      if (!previous && sample.totalQueues === 0n) noteNoMatch(cli, names, group);
      if (cli.json) await cli.out.json(messageJson(WatchQueueStatsResponseSchema, sample));
      else if (live) await draw(cli, sample, previous);
      else await cli.out.lines([...(previous ? [''] : []), ...frame(cli.target, sample, previous)]);
      previous = sample;
      if (--count === 0) return;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** The name may be misspelt, or its queue may be yet to come. */
function noteNoMatch(cli: Cli, names: string[], group: string | undefined): void {
  if (names.length === 0 && group === undefined) return;
  const named = names.length > 0 ? ` named ${names.map(quote).join(' or ')}` : '';
  const within = group === undefined ? '' : ` in the group ${quote(group)}`;
  cli.note(`warning: There is no queue${named}${within}. "waybill queue list" shows them all.`);
}

async function draw(cli: Cli, sample: Sample, previous: Sample | undefined): Promise<void> {
  const { rows = 24, columns = 80 } = cli.io.stdout;
  if (!previous) {
    cli.defer(() => cli.out.write(SCREEN.leave));
    await cli.out.write(SCREEN.enter);
  }
  const fitting = { ...sample, queues: sample.queues.slice(0, Math.max(rows - HEAD_LINES, 1)) };
  const lines = frame(cli.target, fitting, previous, Math.max(columns - FIGURES_WIDTH, 12)).map((line, index) => {
    const style = index === HEAD_LINES - 1 ? '1' : fitting.queues[index - HEAD_LINES]?.stalled ? '31' : '0';
    return `${ERASE.line}\x1b[${style}m${printable(line)}\x1b[0m`;
  });
  await cli.out.write(SCREEN.home + lines.join('\r\n') + ERASE.below);
}

function frame(target: string, sample: Sample, previous: Sample | undefined, nameWidth = Infinity): string[] {
  const { queues, totalQueues, stalledQueues, totalLength, totalBytes } = sample;
  const earlier = new Map(previous?.queues.map((queue) => [queue.name, queue]));
  const seconds = previous ? (timestampMs(sample.time!) - timestampMs(previous.time!)) / 1000 : 0;
  const shown = queues.length < totalQueues ? ` (${queues.length} shown)` : '';
  const rows = queues.map((queue) => [
    shortened(queue.name, nameWidth),
    ...figures(queue, earlier.get(queue.name), seconds),
  ]);
  return [
    `${target} at ${cellText(sample.time)}`,
    `${counted(totalQueues, 'queue')}${shown}, ${stalledQueues} stalled, ${counted(totalLength, 'event')}, ${formatSize(totalBytes)}`,
    '',
    ...tableLines(LABELS, rows),
  ];
}

function figures(queue: QueueStats, before: QueueStats | undefined, seconds: number): Cell[] {
  const rate = (counter: 'queued' | 'acknowledged'): Cell => {
    const count = Number((queue[counter]?.count ?? 0n) - (before?.[counter]?.count ?? 0n));
    // A count falls when a client is destroyed and made again.
    if (!before || seconds <= 0 || count < 0) return undefined;
    return Number((count / seconds).toFixed(count < 10 * seconds ? 1 : 0));
  };
  const { length, bytes, heldEvents, oldestAge, sessions, stalled } = queue;
  return [
    length,
    formatSize(bytes),
    heldEvents,
    rate('queued'),
    rate('acknowledged'),
    oldestAge,
    sessions,
    stalled ? 'STALLED' : '',
  ];
}
