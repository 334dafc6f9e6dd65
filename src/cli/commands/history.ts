import { create } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import { EventFormat, QueuedEventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type HistoryEvent, HistoryStatsSchema } from '../../../gen/ts/waybill/v1/history_pb.js';
import { DeleteHistoryResponseSchema, HistoryService } from '../../../gen/ts/waybill/v1/history_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { moment, notEmpty, oneFilter, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { eventJson } from '../output/event-json.js';
import { messageJson } from '../output/output.js';
import { counted, formatSize, jsonText } from '../output/text.js';
import { noteGaps, type Selection, type SelectionFlags, selectionOf, SINCE, withNarrowing } from './history-options.js';
import { noteUnfit } from './queue-events.js';
import { filtersOf } from './queue-options.js';
import { addReplayVerbs } from './replay.js';

const PAGE_EVENTS = 1000;

type Flags = SelectionFlags & { filter?: string };

export const addHistoryCommands: Commands = (program, cli) => {
  const history = noun(program, 'history', 'The past events that types keep, and their replays');
  for (const add of [addList, addStats, addDelete, addReplayVerbs]) add(history, cli);
};

function selecting(history: Command, name: string, description: string): Command {
  return withNarrowing(
    history
      .command(name)
      .description(description)
      .argument('<type>', 'an event type, or a wildcard such as "*"', notEmpty)
      .option('-f, --filter <expression>', 'only events that match; with a wildcard it can read only _env', oneFilter)
      .option('--since <time>', SINCE, moment),
  );
}

function selectionIn(type: string, flags: Flags): Selection {
  const filter = flags.filter === undefined ? [] : [{ text: flags.filter, typesBefore: 1 }];
  return selectionOf(filtersOf({ type: [type], filter }), flags);
}

function addList(history: Command, cli: Cli): void {
  selecting(history, 'list', 'Print past events, one JSON object a line, oldest first')
    .option('-n, --count <n>', 'the most to print', wholeNumber(1))
    .option('--newest-first', 'go backwards from the latest')
    .addHelpText(
      'after',
      examples(
        `waybill history list Shop::Order --since 2h --filter 'total > 100'`,
        `waybill history list '*' --unclaimed --newest-first --count 10`,
      ),
    )
    .action(async (type: string, flags: Flags & { count?: number; newestFirst?: boolean }) => {
      const selection = selectionIn(type, flags);
      const request = { selection, format: EventFormat.FIELDS, newestFirst: flags.newestFirst };
      let [left, pageToken, unfit] = [flags.count ?? Infinity, '', 0n];
      do {
        const pageSize = Math.min(left, PAGE_EVENTS);
        const page = await cli.service(HistoryService).listHistory({ ...request, pageToken, pageSize });
        noteGaps(cli, page.gaps);
        await cli.out.write(page.events.map((event) => `${jsonText(historyJson(event))}\n`).join(''));
        left -= page.events.length;
        unfit += page.unfit;
        pageToken = page.nextPageToken;
      } while (left > 0 && pageToken !== '');
      noteUnfit(cli, unfit);
    });
}

/** In the form of a queue's events. */
function historyJson({ number, routeTime, unclaimed, event }: HistoryEvent): object {
  const json = eventJson(create(QueuedEventSchema, { receipt: number, enqueueTime: routeTime, event }));
  return { ...json, envelope: { ...json.envelope, redeliveryCount: undefined, unclaimed: unclaimed || undefined } };
}

function addStats(history: Command, cli: Cli): void {
  history
    .command('stats')
    .description('List the types that keep history, and how much each has')
    .addHelpText('after', examples('waybill history stats'))
    .action(async () => {
      const types = paged(
        (pageToken) => cli.service(HistoryService).listHistoryStats({ pageSize: LIMITS.pageSize, pageToken }),
        (page) => page.types,
      );
      await cli.out.table(
        HistoryStatsSchema,
        types,
        {
          Type: ({ type }) => type,
          Events: ({ length }) => length,
          Size: ({ bytes }) => formatSize(bytes),
          'Complete since': ({ completeTime }) => completeTime ?? 'the start',
        },
        'No type keeps history. "waybill type set NAME --history 7d" turns it on.',
      );
    });
}

function addDelete(history: Command, cli: Cli): void {
  selecting(history, 'delete', 'Delete past events. Their copies in queues stay')
    .option('--all', 'every event of the type')
    .option('--dry-run', 'only say how many events it would delete')
    .addHelpText(
      'after',
      examples(
        `waybill history delete Shop::Order --filter 'customer == "c-17"'`,
        'waybill history delete Shop::Order --until 30d --dry-run',
      ),
    )
    .action(async (type: string, flags: Flags & { all?: boolean; dryRun?: boolean }) => {
      const { filter, since, until, eventId, trackId, unclaimed, all = false } = flags;
      if ([filter, since, until, eventId, trackId, unclaimed].some((flag) => flag !== undefined) === all) {
        const message = 'Say which events in one way: by --filter, a time or an id, or else --all.';
        throw new WaybillError('INVALID_ARGUMENT', message);
      }
      const { deleteHistory } = cli.service(HistoryService);
      const selection = selectionIn(type, flags);
      if (cli.asks && !flags.dryRun) {
        const { deleted } = await deleteHistory({ selection, dryRun: true });
        await cli.confirm(`Really delete ${counted(deleted, 'event')} from history, and any that match by then?`);
      }
      const result = await deleteHistory({ selection, dryRun: flags.dryRun });
      const sentence = `${flags.dryRun ? 'Would delete' : 'Deleted'} ${counted(result.deleted, 'event')} from history.`;
      await cli.out.result(sentence, messageJson(DeleteHistoryResponseSchema, result));
      noteUnfit(cli, result.unfit);
    });
}
