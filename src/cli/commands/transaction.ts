import { create } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { Option } from 'commander';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import {
  RecoverMode,
  TransactionAction,
  TransactionSchema,
  TransactionSettingsSchema,
  TransactionState,
} from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { duration, repeated, uint64, wholeNumber } from '../arguments.js';
import { type Commands, examples, noun } from '../cli.js';
import { counted } from '../output/text.js';

const ACTIONS = { commit: TransactionAction.COMMIT, abort: TransactionAction.ABORT };
const MODES = { restricted: RecoverMode.RESTRICTED, global: RecoverMode.GLOBAL };

export const addTransactionCommands: Commands = (program, cli) => {
  const transaction = noun(program, 'transaction', 'List transactions, and settle those left in doubt');
  addSettling(transaction, cli);
  addSettings(transaction, cli);
};

const addSettling: Commands = (transaction, cli) => {
  transaction
    .command('list')
    .description('List open, prepared and heuristic transactions')
    .option('--client <id>', 'only those of this client')
    .option('--heuristic', 'only those that a timeout or an administrator settled')
    .addHelpText('after', examples('waybill transaction list', 'waybill transaction list --client billing --heuristic'))
    .action(async ({ client, heuristic }: { client?: string; heuristic?: boolean }) => {
      const transactions = paged(
        (pageToken) =>
          cli.service(TransactionService).listTransactions({ clientId: client, heuristicOnly: heuristic, pageToken }),
        (page) => page.transactions,
      );
      await cli.out.table(
        TransactionSchema,
        transactions,
        {
          Id: ({ id }) => String(id),
          'External id': ({ externalId }) => externalId,
          Client: ({ clientId }) => clientId,
          State: ({ state }) => TransactionState[state].toLowerCase().replace('_', ' '),
          Publishes: ({ publishedEvents }) => publishedEvents,
          Acknowledges: ({ acknowledgedEvents }) => acknowledgedEvents,
          Begun: ({ createTime }) => createTime,
          'Times out': ({ timeoutTime }) => timeoutTime,
        },
        'No transactions.',
      );
    });

  for (const [verb, done, action] of [
    ['Commit', 'Committed', ACTIONS.commit],
    ['Abort', 'Aborted', ACTIONS.abort],
  ] as const) {
    transaction
      .command(verb.toLowerCase())
      .description(`${verb} transactions in their clients' place; they are listed until they are forgotten`)
      .argument('<ids...>', 'from "waybill transaction list"', repeated(uint64))
      .addHelpText('after', examples(`waybill transaction ${verb.toLowerCase()} 1772442840000000`))
      .action(async (transactionIds: bigint[]) => {
        const what = counted(transactionIds.length, 'transaction');
        await cli.confirm(`${verb} ${what}, whatever the coordinator has decided?`);
        await cli.service(TransactionService).forceTransactions({ transactionIds, action });
        await cli.out.result(`${done} ${what}.`, { [done.toLowerCase()]: transactionIds.map(String) });
      });
  }

  transaction
    .command('forget')
    .description('Remove heuristic transactions from the list')
    .argument('[ids...]', 'from "waybill transaction list --heuristic"', repeated(uint64))
    .option('--all', 'every heuristic transaction')
    .addHelpText('after', examples('waybill transaction forget 1772442840000000', 'waybill transaction forget --all'))
    .action(async (transactionIds: bigint[] = [], { all = false }: { all?: boolean }) => {
      if (all === transactionIds.length > 0) throw new WaybillError('INVALID_ARGUMENT', 'Give either ids or --all.');
      await cli.confirm('Forget them? Their clients can then no longer learn the outcome.');
      const { forgotten } = await cli.service(TransactionService).forgetTransactions({ transactionIds, all });
      await cli.out.result(`Forgot ${counted(forgotten, 'transaction')}.`, { forgotten });
    });
};

const addSettings: Commands = (transaction, cli) => {
  const time = (text: string): object => durationFromMs(duration(text));
  transaction
    .command('settings')
    .description("Show a Broker's rules for transactions, after changing those that are given")
    .option('--pre-prepare-timeout <time>', 'how long one may stay open; 0 means a minute', time)
    .option('--post-prepare-timeout <time>', 'how long one may stay prepared; 0 means for ever', time)
    .addOption(new Option('--timeout-action <action>', 'what is then done to it').choices(Object.keys(ACTIONS)))
    .addOption(new Option('--recover-mode <mode>', 'whether other clients may settle it').choices(Object.keys(MODES)))
    .option('--max-transactions <count>', `0 means ${LIMITS.openTransactions}`, wholeNumber(0, 2 ** 32 - 1))
    .addHelpText('after', examples('waybill transaction settings --post-prepare-timeout 1h --timeout-action abort'))
    .action(async (flags: { timeoutAction?: keyof typeof ACTIONS; recoverMode?: keyof typeof MODES }) => {
      const brokers = cli.service(BrokerService);
      const given = TransactionSettingsSchema.fields.filter((field) => field.localName in flags);
      const { timeoutAction, recoverMode } = flags;
      const transactions = {
        ...flags,
        timeoutAction: timeoutAction && ACTIONS[timeoutAction],
        recoverMode: recoverMode && MODES[recoverMode],
      };
      const updateMask = { paths: given.map((field) => `transactions.${field.name}`) };
      const { settings } = await (given.length > 0
        ? brokers.updateBroker({ settings: { transactions }, updateMask })
        : brokers.getBroker({}));
      const shown = settings?.transactions ?? create(TransactionSettingsSchema);
      const isSet = (timeout: typeof shown.prePrepareTimeout): boolean => Boolean(timeout?.seconds || timeout?.nanos);
      await cli.out.detail(TransactionSettingsSchema, shown, {
        'Pre-prepare timeout': isSet(shown.prePrepareTimeout)
          ? shown.prePrepareTimeout
          : durationFromMs(LIMITS.transactionMs),
        'Post-prepare timeout': isSet(shown.postPrepareTimeout) ? shown.postPrepareTimeout : 'none',
        'Timeout action': shown.timeoutAction === ACTIONS.commit ? 'commit' : 'abort',
        'Recover mode': shown.recoverMode === MODES.global ? 'global' : 'restricted',
        'Max transactions': shown.maxTransactions || LIMITS.openTransactions,
      });
    });
};
