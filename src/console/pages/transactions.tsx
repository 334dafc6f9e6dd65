import type { VNode } from 'preact';
import { type Transaction, TransactionAction, TransactionState } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { api, listAll } from '../api.js';
import { counted, moment, number, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link } from '../route.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

const inDoubt = ({ state }: Transaction): boolean => state === TransactionState.PREPARED;

const COLUMNS: readonly Column<Transaction>[] = [
  { label: 'Transaction', cell: ({ id, externalId }) => (externalId ? `${id} · ${externalId}` : String(id)) },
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
  { label: 'Client', style: 'minor', cell: ({ clientId }) => <a href={link('clients', clientId)}>{clientId}</a> },
  { label: 'Since', style: 'minor muted', cell: (it) => moment(it.settleTime ?? it.prepareTime ?? it.createTime) },
  { label: 'Times out', style: 'minor muted', cell: ({ timeoutTime }) => moment(timeoutTime) || 'Never' },
  { label: 'Publishes', style: 'number minor', cell: ({ publishedEvents }) => number(publishedEvents) },
  { label: 'Acknowledges', style: 'number minor', cell: ({ acknowledgedEvents }) => number(acknowledgedEvents) },
  { label: '', style: 'number', cell: (transaction) => <Settle transaction={transaction} /> },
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

function Settle({ transaction }: { transaction: Transaction }): VNode | null {
  const { id, state, publishedEvents, acknowledgedEvents } = transaction;
  const [published, acknowledged] = [publishedEvents, acknowledgedEvents].map((count) => counted(count, 'event'));
  const ask = (verb: string, effect: string, act: () => Promise<string>): VNode => (
    <ConfirmButton label={`${verb}…`} title={`${verb} transaction ${id}`} verb={verb} act={act}>
      <p>{effect}</p>
      {inDoubt(transaction) && <p class="muted">If its coordinator decided otherwise, the systems will disagree.</p>}
    </ConfirmButton>
  );
  const force = (action: TransactionAction, done: string) => async () => {
    await api.transactions.forceTransactions({ transactionIds: [id], action });
    return `Transaction ${id} was ${done}.`;
  };
  const forget = async (): Promise<string> => {
    await api.transactions.forgetTransactions({ transactionIds: [id] });
    return `Transaction ${id} was forgotten.`;
  };
  if (!useMayChange()) return null;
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
