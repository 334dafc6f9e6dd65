import { toBinary } from '@bufbuild/protobuf';
import { type Event, EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type Transaction as TransactionInfo, TransactionAction } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import type { Session } from '../../broker/clients/session.js';
import { refuseAll, Settlement } from '../../broker/consume/settlement.js';
import { batchOf, checkBatch, type EventBatch, Publisher, takenWhole } from '../../broker/publish/publisher.js';
import type { Transaction } from '../../broker/transactions/transaction.js';
import type { Work } from '../../queue/index.js';
import { encodePublishResponse } from '../data/publish-codec.js';
import { pageOf, type PageRequest } from '../paging.js';
import { type Call, implement } from '../service.js';

interface InSession {
  readonly broker: string;
  readonly session: string;
}

export const transactionService = implement(TransactionService, {
  async runTransaction(request, call) {
    const { broker, session } = sessionOf(request, call);
    const settlement = new Settlement(broker, session.client, session.holder);
    const receipts = request.acknowledge.map(Number);
    const abort = request.keepOnFailure || isFirstSdk(session) ? undefined : settlement.aborter(receipts);
    const acknowledge = (work: Work): void => settlement.acknowledge(settlement.find(receipts, 0, refuseAll), work);
    try {
      const result = await new Publisher(broker, session).publish(encoded(request.events), acknowledge);
      return encodePublishResponse(takenWhole(result));
    } catch (error) {
      abort?.(WaybillError.from(error).message);
      throw error;
    }
  },

  beginTransaction(request, call) {
    const { broker, session } = sessionOf(request, call);
    return { transaction: broker.transactions.begin(session, request).info };
  },

  async addToTransaction(request, call) {
    return {
      firstEventId: await transactionOf(request, call).add(encoded(request.events), request.acknowledge.map(Number)),
    };
  },

  async prepareTransaction(request, call) {
    const transaction = transactionOf(request, call);
    await transaction.prepare();
    return { transaction: transaction.info };
  },

  async commitTransaction(request, call) {
    return { outcomes: await transactionOf(request, call).settle(TransactionAction.COMMIT) };
  },

  async abortTransaction(request, call) {
    await transactionOf(request, call).settle(TransactionAction.ABORT);
    return {};
  },

  recoverTransactions(request, call) {
    const { broker, session } = sessionOf(request, call);
    const { transactions } = broker;
    const wanted = (transaction: Transaction): boolean =>
      transactions.mayRecover(session, transaction) && ['', transaction.info.externalId].includes(request.externalId);
    return page(transactions.all().filter(wanted), request);
  },

  listTransactions(request, call) {
    const wanted = ({ info, heuristic }: Transaction): boolean =>
      ['', info.clientId].includes(request.clientId) && (heuristic || !request.heuristicOnly);
    return page(call.broker(request).transactions.all().filter(wanted), request);
  },

  async forceTransactions(request, call) {
    const { identity, address } = call.caller.connection;
    const who = identity ? quote(identity.user) : `an anonymous administrator at ${address}`;
    const forced = await call.broker(request).transactions.force(request.transactionIds, request.action, who);
    return { transactions: forced.map(({ info }) => info) };
  },

  async forgetTransactions(request, call) {
    return { forgotten: await call.broker(request).transactions.forget(request.all ? 'all' : request.transactionIds) };
  },
});

/** The SDK of 0.1.0 gives the events back itself. If they had come again by then, that would fail their next delivery. */
function isFirstSdk({ platform }: Session): boolean {
  return platform.language === 'TypeScript' && 'node' in platform && 'pid' in platform;
}

function sessionOf(request: InSession, call: Call): { broker: Broker; session: Session } {
  const broker = call.broker(request);
  return { broker, session: broker.sessions.byToken(request.session, call.caller) };
}

function transactionOf(request: InSession & { readonly transactionId: bigint }, call: Call): Transaction {
  const { broker, session } = sessionOf(request, call);
  return broker.transactions.find(session, request.transactionId);
}

function encoded(events: readonly Event[]): EventBatch {
  const batch = batchOf(events.map((event) => toBinary(EventSchema, event)));
  checkBatch(batch);
  return batch;
}

function page(all: Transaction[], request: PageRequest): { transactions: TransactionInfo[]; nextPageToken: string } {
  const { items, nextPageToken } = pageOf(all, request, ({ info }) => String(info.id).padStart(20, '0'));
  return { transactions: items.map(({ info }) => info), nextPageToken };
}
