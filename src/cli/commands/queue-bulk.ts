import { create } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import { type RepairResult, RepairResultSchema } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { repeated } from '../arguments.js';
import { type Cli, examples } from '../cli.js';
import { messageJson } from '../output/output.js';
import { noteUnfit } from './queue-events.js';
import {
  type FilterFlags,
  filtersOf,
  receiptNumber,
  repairVerb,
  type SessionFlag,
  withFilters,
} from './queue-options.js';
import { counted } from '../output/text.js';

interface Flags extends FilterFlags, SessionFlag {
  all?: boolean;
  dryRun?: boolean;
}

interface Request {
  session?: string;
  queue: string;
  selection: { filters: ReturnType<typeof filtersOf>; receipts: bigint[]; all: boolean; beforeReceipt?: bigint };
  dryRun: boolean;
}

interface Action {
  /** Each with the number of events in words: "delete 3 events", and "Deleted 3 events". */
  wish(events: string): string;
  done(events: string): string;
  call(request: Request): Promise<{ result?: RepairResult }>;
}

export function addBulkCommands(queue: Command, cli: Cli): void {
  selecting(repairVerb(queue, 'delete', 'Delete events, by their receipt numbers or by a filter'))
    .addHelpText(
      'after',
      examples(
        'waybill queue delete billing 17 18',
        `waybill queue delete billing --type Shop::Order --filter 'total < 0' --dry-run`,
      ),
    )
    .action(async (id: string, receipts: bigint[] | undefined, flags: Flags) => {
      const request = requestOf(id, receipts, flags);
      if (request.selection.receipts.length > 0 && !flags.dryRun) return deleteListed(cli, request);
      await run(cli, request, {
        wish: (events) => `delete ${events} of ${quote(id)}`,
        done: (events) => `Deleted ${events}`,
        call: (each) => cli.service(QueueService).deleteMatchingEvents(each),
      });
    });

  selecting(repairVerb(queue, 'move', 'Move events to the tail of another queue'))
    .requiredOption('--to <id>', 'the queue to move them to')
    .addHelpText(
      'after',
      examples('waybill queue move billing 17 --to parked', 'waybill queue move parked --all --to billing'),
    )
    .action((id: string, receipts: bigint[] | undefined, flags: Flags & { to: string }) =>
      run(cli, requestOf(id, receipts, flags), {
        wish: (events) => `move ${events} from ${quote(id)} to ${quote(flags.to)}`,
        done: (events) => `Moved ${events} to ${quote(flags.to)}`,
        call: (each) => cli.service(QueueService).moveEvents({ ...each, target: flags.to }),
      }),
    );

  selecting(repairVerb(queue, 'resend', 'Send dead letters back to the queues that they came from'))
    .addHelpText('after', examples('waybill queue resend dead-letters --all', 'waybill queue resend dead-letters 4'))
    .action((id: string, receipts: bigint[] | undefined, flags: Flags) =>
      run(cli, requestOf(id, receipts, flags), {
        wish: (events) => `send back ${events} of ${quote(id)}`,
        done: (events) => `Sent back ${events}`,
        call: (each) => cli.service(QueueService).resendDeadLetters(each),
      }),
    );
}

function selecting(command: Command): Command {
  return withFilters(command)
    .argument('[receipt...]', 'the receipt numbers of the events', repeated(receiptNumber))
    .option('--all', 'every event')
    .option('--dry-run', 'only say how many events it would touch');
}

function requestOf(queue: string, receipts: bigint[] = [], flags: Flags): Request {
  const { session, all = false, dryRun = false } = flags;
  const filters = filtersOf(flags);
  if ([receipts.length > 0, filters.length > 0, all].filter(Boolean).length !== 1) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      'Say which events in one way: receipt numbers, --type and --filter, or --all.',
    );
  }
  return { session, queue, selection: { filters, receipts, all }, dryRun };
}

async function deleteListed(cli: Cli, { session, queue, selection: { receipts } }: Request): Promise<void> {
  await cli.confirm(`Delete ${counted(receipts.length, 'event')} of ${quote(queue)}?`);
  const { deleted } = await cli.service(QueueService).deleteEvents({ session, queue, receipts });
  await report(cli, `Deleted ${counted(deleted, 'event')}.`, create(RepairResultSchema, { count: deleted }));
}

async function run(cli: Cli, request: Request, action: Action): Promise<void> {
  const count = async (): Promise<RepairResult> => (await action.call({ ...request, dryRun: true })).result!;
  if (request.dryRun) {
    const result = await count();
    return report(cli, `Would ${action.wish(counted(result.count, 'event'))}.`, result);
  }
  if (cli.asks) {
    const expected = await count();
    if (expected.count > 0n) await cli.confirm(`Really ${action.wish(counted(expected.count, 'event'))}?`);
    // What arrives while the question stands was not agreed to.
    request.selection.beforeReceipt = expected.beforeReceipt;
  }
  const result = (await action.call(request)).result!;
  await report(cli, `${action.done(counted(result.count, 'event'))}.`, result);
  if (result.skipped.length > 0) cli.exitCode = 1;
}

async function report(cli: Cli, sentence: string, result: RepairResult): Promise<void> {
  await cli.out.result(sentence, messageJson(RepairResultSchema, result));
  for (const { count, message } of result.skipped) cli.note(`Left ${counted(count, 'event')}. ${message}`);
  noteUnfit(cli, result.unfit);
}
