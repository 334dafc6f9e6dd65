import type { VNode } from 'preact';
import { type Transaction, TransactionAction, TransactionState } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import type { Work } from '../action.js';
import { api, listAll } from '../api.js';
import { counted, moment, number, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link } from '../route.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, Facts, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

const inDoubt = ({ state }: Transaction): boolean => state === TransactionState.PREPARED;

function nameOf({ id, externalId }: Transaction): VNode {
  return (
    <>
      {String(id)}
      <small>{externalId}</small>
    </>
  );
}

const COLUMNS: readonly Column<Transaction>[] = [
  { label: 'Transaction', style: 'prose', cell: nameOf },
  {
    label: 'State',
    order: (transaction) => Number(inDoubt(transaction)),
    cell: (transaction) =>
      inDoubt(transaction) ? (
        <Badge tone="warn">In doubt</Badge>
      ) : (
        <Badge>{words(TransactionState, transaction.state)}</Badge>
      ),
  },
  { label: 'Client', style: 'minor wraps', cell: ({ clientId }) => <a href={link('clients', clientId)}>{clientId}</a> },
  { label: 'Since', style: 'minor muted', cell: (it) => moment(it.settleTime ?? it.prepareTime ?? it.createTime) },
  { label: 'Times out', style: 'minor muted', cell: ({ timeoutTime }) => moment(timeoutTime) || 'Never' },
  {
    label: 'Events',
    style: 'minor wraps',
    cell: (it) => `${number(it.publishedEvents)} published, ${number(it.acknowledgedEvents)} acknowledged`,
  },
  { label: 'Actions', unlabelled: true, style: 'buttons', cell: (transaction) => <Settle transaction={transaction} /> },
];

export function TransactionsPage(): VNode {
  const matches = useSearch();
  const loaded = useLoad(
    (signal) =>
      listAll(
        (paging) => api.transactions.listTransactions(paging, { signal }),
        (page) => page.transactions,
      ),
    [],
  );
  return (
    <>
      <Heading title="Transactions" about="One that is in doubt is prepared, and waits for its coordinator's word." />
      <Card tools={<Search label="Search by id or client" />}>
        <Wait for={loaded}>
          {(all) => (
            <Table
              rows={all.filter(({ id, externalId, clientId }) => matches(String(id), externalId, clientId))}
              columns={COLUMNS}
              keyOf={({ id }) => id}
              sortBy="State"
              empty={<Empty title={all.length > 0 ? 'No transaction matches' : 'No transaction is open or in doubt'} />}
            />
          )}
        </Wait>
      </Card>
    </>
  );
}

function Settle({ transaction }: { transaction: Transaction }): VNode {
  const { id, externalId, clientId, state, publishedEvents, acknowledgedEvents } = transaction;
  const [published, acknowledged] = [publishedEvents, acknowledgedEvents].map((count) => counted(count, 'event'));
  const ask = (verb: string, effect: string, act: Work): VNode => (
    <ConfirmButton label={`${verb}…`} title={`${verb} transaction ${id}`} verb={verb} act={act}>
      <Facts of={{ 'External id': externalId, Client: clientId }} />
      <p>{effect}</p>
      {inDoubt(transaction) && <p class="muted">If its coordinator decided otherwise, the systems will disagree.</p>}
    </ConfirmButton>
  );
  const force =
    (action: TransactionAction, done: string): Work =>
    async ({ call }) => {
      await api.transactions.forceTransactions({ transactionIds: [id], action }, call);
      return `Transaction ${id} was ${done}.`;
    };
  const forget: Work = async ({ call }) => {
    await api.transactions.forgetTransactions({ transactionIds: [id] }, call);
    return `Transaction ${id} was forgotten.`;
  };
  if (state !== TransactionState.OPEN && !inDoubt(transaction)) {
    return ask('Forget', 'Its coordinator can then no longer learn how it ended. No event is touched.', forget);
  }
  return (
    <span class="row">
      {inDoubt(transaction) &&
        ask(
          'Commit',
          `This publishes ${published} and acknowledges ${acknowledged}.`,
          force(TransactionAction.COMMIT, 'committed'),
        )}
      {ask(
        'Abort',
        `This discards ${published}, and hands out ${acknowledged} again.`,
        force(TransactionAction.ABORT, 'aborted'),
      )}
    </span>
  );
}
