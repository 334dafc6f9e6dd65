import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import { type Replay, ReplaySchema, ReplayState, ReplayStateSchema } from '../../../gen/ts/waybill/v1/history_pb.js';
import { HistoryService } from '../../../gen/ts/waybill/v1/history_service_pb.js';
import { quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { moment } from '../arguments.js';
import { choiceName } from '../choices.js';
import { type Cli, examples } from '../cli.js';
import { messageJson } from '../output/output.js';
import { counted } from '../output/text.js';
import { noteGaps, type SelectionFlags, selectionOf, SINCE, withNarrowing } from './history-options.js';
import { noteUnfit } from './queue-events.js';
import { type FilterFlags, filtersOf, withFilters } from './queue-options.js';

const PROGRESS_MS = 500;

export function addReplayCommand(queue: Command, cli: Cli): void {
  const command = queue
    .command('replay')
    .description("Copy past events that a client's subscriptions match to the tail of its queue")
    .argument('<id>', 'the client')
    .requiredOption('--since <time>', SINCE, moment);
  withNarrowing(withFilters(command))
    .option('--dry-run', 'only say how many events it would copy')
    .option('--no-wait', 'return at once, and leave it running')
    .addHelpText(
      'after',
      examples(
        'waybill queue replay billing --since 2h --dry-run',
        `waybill queue replay billing --since 2030-01-31T09:00Z --until 2030-01-31T11:00Z --type Shop::Order --filter 'total > 100'`,
      ),
    )
    .action(async (clientId: string, flags: SelectionFlags & FilterFlags & { dryRun?: boolean; wait: boolean }) => {
      const request = { clientId, selection: selectionOf(filtersOf(flags), flags) };
      const start = async (dryRun: boolean): Promise<Replay> =>
        (await cli.service(HistoryService).startReplay({ ...request, dryRun })).replay!;
      if (flags.dryRun) return report(cli, await start(true));
      if (cli.asks) {
        const { copied } = await start(true);
        if (copied > 0n) await cli.confirm(`Really replay ${counted(copied, 'event')} to ${quote(clientId)}?`);
      }
      const interrupted = flags.wait ? cli.interruption() : undefined;
      const started = await start(false);
      const replay = interrupted ? await follow(cli, started, interrupted) : started;
      await report(cli, replay);
      if (flags.wait && replay.state !== ReplayState.DONE) cli.exitCode = 1;
    });
}

export function addReplayVerbs(history: Command, cli: Cli): void {
  history
    .command('replays')
    .description('List the replay, or the last one, of each client')
    .argument('[id]', 'only that of this client')
    .addHelpText('after', examples('waybill history replays', 'waybill history replays billing'))
    .action(async (clientId: string | undefined) => {
      const { getReplay, listReplays } = cli.service(HistoryService);
      const own = clientId === undefined ? undefined : (await getReplay({ clientId })).replay!;
      const all = paged(
        (pageToken) => listReplays({ pageSize: LIMITS.pageSize, pageToken }),
        (page) => page.replays,
      );
      await cli.out.table(
        ReplaySchema,
        own ? [own] : all,
        {
          Client: (replay) => replay.clientId,
          Kind: ({ catchUp }) => (catchUp ? 'catch-up' : 'replay'),
          Since: ({ selection }) => selection?.sinceTime,
          State: ({ state }) => choiceName(ReplayStateSchema, state),
          Progress: ({ examined, total }) => `${total > 0n ? (100n * examined) / total : 100}%`,
          Copied: ({ copied }) => copied,
          Gaps: ({ gaps }) => gaps.length,
          Detail: ({ detail }) => detail,
        },
        'No replays.',
      );
      noteGaps(cli, own?.gaps ?? []);
    });

  history
    .command('cancel')
    .description("Stop a client's replay. What it has copied stays queued")
    .argument('<id>', 'the client')
    .addHelpText('after', examples('waybill history cancel billing'))
    .action(async (clientId: string) =>
      report(cli, (await cli.service(HistoryService).cancelReplay({ clientId })).replay!),
    );
}

/** Shows its progress until it ends. Ctrl-C cancels it. */
async function follow(cli: Cli, replay: Replay, interrupted: AbortSignal): Promise<Replay> {
  const { cancelReplay, getReplay } = cli.service(HistoryService);
  const { clientId } = replay;
  const progress = cli.progress('Replaying', Number(replay.total), 'events');
  const told = new Set<string>();
  while (!replay.endTime) {
    const wait = durationFromMs(PROGRESS_MS);
    replay = (await (interrupted.aborted ? cancelReplay({ clientId }) : getReplay({ clientId, wait }))).replay!;
    progress.update(Number(replay.examined), Number(replay.total));
    if (replay.state !== ReplayState.WAITING || told.has(replay.detail)) continue;
    told.add(replay.detail);
    cli.note(`${replay.detail} The replay goes on when that passes. Ctrl-C cancels it.`);
  }
  progress.stop();
  return replay;
}

async function report(cli: Cli, replay: Replay): Promise<void> {
  await cli.out.result(sentenceOf(replay), messageJson(ReplaySchema, replay));
  noteGaps(cli, replay.gaps);
  noteUnfit(cli, replay.unfit);
}

function sentenceOf({ state, clientId, copied, detail }: Replay): string {
  const [client, events] = [quote(clientId), counted(copied, 'event')];
  switch (state) {
    case ReplayState.UNSPECIFIED:
      return `Would replay ${events} to ${client}.`;
    case ReplayState.DONE:
      return `Replayed ${events} to ${client}.`;
    case ReplayState.CANCELLED:
      return `The replay to ${client} was cancelled after ${events}.`;
    case ReplayState.FAILED:
      return `The replay to ${client} failed after ${events}. ${detail}`;
    default:
      return `Started a replay to ${client}. "waybill history replays" shows how far it is.`;
  }
}
