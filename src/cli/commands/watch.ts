import type { DescEnum, DescMessage, MessageShape } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import { ActivityKindSchema, ActivitySchema } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { type Gap, GapSchema, MonitorService } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { TraceKindSchema, TraceSchema } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { resuming } from '../../client/watch.js';
import { repeated, uint64, wholeNumber } from '../arguments.js';
import { choice, choiceNames } from '../choices.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { jsonText } from '../output/text.js';
import { activityLine, gapLine, traceLine } from '../output/watch-text.js';

interface Flags {
  kind?: number[];
  type?: string[];
  client?: string[];
  event?: string[];
  track?: string[];
  from?: bigint;
  recent?: boolean;
  count?: number;
}

/** One of the two streams. */
interface Source<Schema extends DescMessage, Reply> {
  readonly what: string;
  readonly schema: Schema;
  open(start: { fromNumber: bigint; recent?: boolean }, signal: AbortSignal): AsyncIterable<Reply>;
  entriesOf(reply: Reply): MessageShape<Schema>[];
  lineOf(entry: MessageShape<Schema>): string;
}

export const addWatchCommands: Commands = (program, cli) => {
  const watch = noun(program, 'watch', 'Follow what a Broker does, as it happens');

  withCommonOptions(watch.command('traces'), TraceKindSchema)
    .description('Print each step of each event, until Ctrl-C')
    .option('--event <id>', 'only the event with this id', repeated())
    .option('--track <id>', 'only events with this track id', repeated())
    .addHelpText(
      'after',
      examples('waybill watch traces --track order-1042', "waybill watch traces --type 'Shop::*' --kind unclaimed"),
    )
    .action((flags: Flags) => {
      const filter = { ...filterOf(flags), eventIds: flags.event, trackIds: flags.track };
      return follow(cli, flags, {
        what: 'traces',
        schema: TraceSchema,
        open: (start, signal) => cli.service(MonitorService).watchTraces({ ...start, filter }, { signal }),
        entriesOf: ({ traces }) => traces,
        lineOf: traceLine,
      });
    });

  withCommonOptions(watch.command('activity'), ActivityKindSchema)
    .description('Print changes to clients, groups, types and the territory, until Ctrl-C')
    .addHelpText('after', examples('waybill watch activity --recent', 'waybill watch activity --client billing --json'))
    .action((flags: Flags) =>
      follow(cli, flags, {
        what: 'activity',
        schema: ActivitySchema,
        open: (start, signal) =>
          cli.service(MonitorService).watchActivity({ ...start, filter: filterOf(flags) }, { signal }),
        entriesOf: ({ activities }) => activities,
        lineOf: activityLine,
      }),
    );
};

function withCommonOptions(command: Command, kinds: DescEnum): Command {
  return command
    .option('--from <number>', 'resume at the entry with this number', uint64)
    .option('--recent', 'begin with what the Broker still has')
    .option('--count <count>', 'end after so many', wholeNumber(1))
    .option(
      '--kind <kind>',
      `only ${choiceNames(kinds)}; this and the options below can be repeated`,
      repeated(choice(kinds)),
    )
    .option('--type <type>', 'only this event type, or a wildcard', repeated())
    .option('--client <id>', 'only this client', repeated());
}

function filterOf({ kind, type, client }: Flags): { kinds?: number[]; eventTypes?: string[]; clientIds?: string[] } {
  return { kinds: kind, eventTypes: type, clientIds: client };
}

async function follow<Schema extends DescMessage, Reply extends { gap?: Gap; nextNumber: bigint }>(
  cli: Cli,
  { from = 0n, recent, count = Infinity }: Flags,
  source: Source<Schema, Reply>,
): Promise<void> {
  const signal = cli.interruption();
  let attached = false;
  const onLost = ({ message }: Error): void => {
    attached = false;
    cli.note(`${message} Trying again.`);
  };
  const open = ({ fromNumber = from }): AsyncIterable<Reply> => source.open({ fromNumber, recent }, signal);
  for await (const reply of resuming(cli.channel.environment, open, { signal, onLost })) {
    if (!attached) cli.note(`Watching ${source.what}. Ctrl-C ends it.`);
    attached = true;
    const entries = source.entriesOf(reply).slice(0, count);
    await cli.out.lines(linesOf(cli, source, reply.gap, entries));
    if ((count -= entries.length) === 0) return;
  }
}

function linesOf<Schema extends DescMessage>(
  cli: Cli,
  source: Pick<Source<Schema, never>, 'schema' | 'lineOf'>,
  gap: Gap | undefined,
  entries: MessageShape<Schema>[],
): string[] {
  const lines = entries.map((entry) => (cli.json ? jsonText(messageJson(source.schema, entry)) : source.lineOf(entry)));
  if (gap) lines.unshift(cli.json ? jsonText({ gap: messageJson(GapSchema, gap) }) : gapLine(gap));
  return lines;
}
