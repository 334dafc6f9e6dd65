import { toJson } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type BrowsedEvent, BrowsedEventSchema } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { LIMITS } from '../../base/limits.js';
import { uint64, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { showAllQueues } from './client-activity.js';
import { eventJson } from '../output/event-json.js';
import { addBulkCommands } from './queue-bulk.js';
import { addDumpCommands } from './queue-dump.js';
import { addEditCommand } from './queue-edit.js';
import { eventAt, pagesOf } from './queue-events.js';
import { addInsertCommands } from './queue-insert.js';
import { addQueueLockCommands } from './queue-lock.js';
import { type FilterFlags, filtersOf, receiptNumber, verb, withFilters } from './queue-options.js';
import { addReplayCommand } from './replay.js';
import { jsonText } from '../output/text.js';

interface BrowseFlags extends FilterFlags {
  from?: bigint;
  count?: number;
  follow?: boolean;
}

export const addQueueCommands: Commands = (program, cli) => {
  const queue = noun(program, 'queue', 'Look into any queue, and repair it');
  queue
    .command('list')
    .description('List every queue, with its length and the age of its oldest event')
    .addHelpText('after', examples('waybill queue list'))
    .action(() => showAllQueues(cli));
  const adders = [
    addBrowseCommands,
    addEditCommand,
    addInsertCommands,
    addBulkCommands,
    addReplayCommand,
    addDumpCommands,
    addQueueLockCommands,
  ];
  for (const add of adders) add(queue, cli);
};

function addBrowseCommands(queue: Command, cli: Cli): void {
  withFilters(verb(queue, 'browse', "Print a queue's events, one JSON object a line, and leave them as they are"))
    .option('--from <index>', 'how many events at the head to pass over', uint64)
    .option('-n, --count <n>', 'the most to print', wholeNumber(1))
    .option('--follow', 'go on with the events that arrive, until Ctrl-C')
    .addHelpText(
      'after',
      examples(
        'waybill queue browse billing --count 10',
        `waybill queue browse billing --type Shop::Order --filter 'total < 0'`,
      ),
    )
    .action((id: string, flags: BrowseFlags) => browse(cli, id, flags));

  verb(queue, 'show', 'Print one event of a queue')
    .argument('<receipt>', 'its receipt number', receiptNumber)
    .addHelpText('after', examples('waybill queue show billing 17'))
    .action(async (id: string, receipt: bigint) => cli.out.json(browsedJson(await eventAt(cli, id, receipt))));
}

async function browse(cli: Cli, queue: string, flags: BrowseFlags): Promise<void> {
  const interrupted = flags.follow ? cli.interruption() : undefined;
  const wait = flags.follow ? durationFromMs(LIMITS.waitMs) : undefined;
  const request = { queue, index: flags.from, filters: filtersOf(flags), format: EventFormat.FIELDS, wait };
  try {
    for await (const { events } of pagesOf(cli, request, flags.count, interrupted)) {
      await cli.out.write(events.map((event) => `${jsonText(browsedJson(event))}\n`).join(''));
    }
  } catch (error) {
    if (!interrupted?.aborted) throw error;
  }
}

/** How it stands in its queue joins the envelope, where that is anything but plain waiting. */
function browsedJson({ queued, ...standing }: BrowsedEvent): object {
  const json = eventJson(queued!);
  return {
    ...json,
    envelope: { ...json.envelope, ...(toJson(BrowsedEventSchema, { ...standing, index: 0n }) as object) },
  };
}
