import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { TransactionAction, TransactionState } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import type { Transaction as Listed } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import type { Delivery } from '../model/client.js';
import { type Event, namesOf } from '../model/event.js';
import { Op } from '../model/op.js';
import { Transaction } from '../model/transaction.js';
import type { Settle } from './consuming.js';
import { makeBatch, messageOf, noteOutcomes, sendUnder } from './events.js';
import type { Desk, Office, Operation } from './office.js';
import { acknowledgeUnder, callAt, closeDesk, namesIn, openDesk, receiptsOf } from './sessions.js';

/** Only a fault of the store, or the end of the session or the transaction, can fail the commit of what is prepared. */
const BROKEN_PROMISES = ['QUEUE_FULL', 'MEMORY_FULL', 'EVENT_TYPE_NOT_FOUND', 'TYPE_NOT_PERMITTED', 'INVALID_EVENT'];

export const runTransaction: Settle = async (office, desk, lot) => {
  const { terminal, session } = desk;
  const events = makeBatch(office, session.client.group);
  const op = terminal.begin(`${session.client.id} acknowledges ${namesIn(lot)} and publishes ${namesOf(events)}`);
  acknowledgeUnder(sendUnder(op, events), lot);
  const messages = events.map((event) => messageOf(office, event));
  const keepOnFailure = office.dice.chance(0.5);
  const request = { session: session.token, events: messages, acknowledge: receiptsOf(lot), keepOnFailure };
  const reply = await callAt(desk, op, (api, options) => api.transactions.runTransaction(request, options));
  noteOutcomes(events, reply?.result!.outcomes);
  if (reply || keepOnFailure) return op;
  // The Broker has given the events back, if the call reached it.
  const abort = new Op(op.what, op.start);
  for (const { entry } of lot) entry.releases.push({ session, op: abort });
  return abort;
};

/** Begins, adds, mostly prepares, and then commits, aborts or leaves it in doubt. */
export const transactInSteps: Settle = async (office, desk, lot) => {
  const { dice, world } = office;
  const { terminal, session } = desk;
  const timeoutMs = dice.chance(0.6) ? Math.round(dice.scale(300, 8000)) : 0;
  const transaction = newTransaction(office, timeoutMs);
  const { externalId } = transaction;
  const step = (what: string): Op => terminal.begin(`${session.client.id} ${what} ${externalId}`);
  const timeouts = {
    prePrepareTimeout: durationFromMs(dice.pick([300, 60_000])),
    postPrepareTimeout: durationFromMs(timeoutMs),
  };
  const begun = await callAt(desk, step('begins'), (api, options) =>
    api.transactions.beginTransaction({ session: session.token, externalId, ...timeouts }, options),
  );
  if (!begun) return undefined;
  const named = { session: session.token, transactionId: begun.transaction!.id };

  await office.pause(300);
  const events = makeBatch(office, session.client.group);
  const add = step(`adds ${namesOf(events)}, and the acknowledgement of ${namesIn(lot)}, to`);
  enlist(transaction, add, events, lot);
  const additions = { events: events.map((event) => messageOf(office, event)), acknowledge: receiptsOf(lot) };
  if (!(await callAt(desk, add, (api) => api.transactions.addToTransaction({ ...named, ...additions })))) return add;

  if (dice.chance(0.8)) {
    await office.pause(300);
    transaction.prepare = step('prepares');
    await callAt(desk, transaction.prepare, (api, options) => api.transactions.prepareTransaction(named, options));
  }
  if (dice.chance(0.4)) return add;
  await office.pause();
  const action = dice.chance(0.75) ? 'commit' : 'abort';
  const op = step(`${action}s`);
  transaction.attempt(action, op);
  await callAt<unknown>(desk, op, (api, options) => api.transactions[`${action}Transaction`](named, options));
  if (transaction.prepare?.confirmed && BROKEN_PROMISES.includes(op.reason)) {
    world.fail('a prepared transaction can be committed', `"${op.what}" got ${op.reason}.`);
  }
  return add;
};

/** The same for a transaction that only publishes. */
export const publishInTransaction: Operation = {
  weight: 6,
  async run(office) {
    const desk: Desk | undefined = await openDesk(office, office.alice, office.broker.clerk);
    if (!desk) return;
    await transactInSteps(office, desk, []);
    await closeDesk(desk);
  },
};

export const settleInDoubt: Operation = { weight: 1, run: (office) => forceTransactions(office, 0.5) };

/**
 * An administrator settles some of the prepared transactions, and forgets the heuristic ones.
 *
 * @returns What was listed at first.
 */
export async function forceTransactions(office: Office, share: number): Promise<Listed[] | undefined> {
  const { operator, dice, history, world } = office;
  const list = operator.begin('list the transactions');
  const listed = (await operator.call(list, (api) => api.transactions.listTransactions({ pageSize: 1000 })))
    ?.transactions;
  for (const { id, externalId, state } of listed ?? []) {
    const transaction = history.transactions.get(externalId)!;
    const transactionIds = [id];
    if (state === TransactionState.OPEN) continue;
    if (state !== TransactionState.PREPARED) {
      transaction.seenHeuristic(state === TransactionState.HEURISTICALLY_COMMITTED ? 'commit' : 'abort', list.end);
      await operator.ask(`forget ${externalId}`, (api) => api.transactions.forgetTransactions({ transactionIds }));
    } else if (dice.chance(share)) {
      const word = dice.chance(0.75) ? 'commit' : 'abort';
      const op = operator.begin(`force ${externalId} to ${word}`);
      transaction.attempt(word, op);
      const action = word === 'commit' ? TransactionAction.COMMIT : TransactionAction.ABORT;
      await operator.call(op, (api) => api.transactions.forceTransactions({ transactionIds, action }));
      if (BROKEN_PROMISES.includes(op.reason)) {
        world.fail('a prepared transaction can be committed', `"${op.what}" got ${op.reason}.`);
      }
    }
  }
  return listed;
}

export function newTransaction({ history, world }: Office, timeoutMs: number): Transaction {
  const timeout = timeoutMs > 0 ? { action: world.plan.timeoutAction, ms: timeoutMs } : undefined;
  const transaction = new Transaction(`tx-${history.transactions.size}`, timeout);
  history.transactions.set(transaction.externalId, transaction);
  return transaction;
}

/** Tells the model that a call adds to a transaction. */
export function enlist(transaction: Transaction, op: Op, events: readonly Event[], lot: readonly Delivery[]): void {
  sendUnder(transaction.effect, events);
  for (const { entry, session } of lot) {
    entry.releases.push({ session, op, claims: true });
    entry.removals.push({ op: transaction.effect, acknowledges: true });
    transaction.acknowledged.push(entry);
  }
}
