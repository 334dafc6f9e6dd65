import { create } from '@bufbuild/protobuf';
import { durationFromMs, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { TransactionRecordSchema } from '../../../gen/ts/waybill/storage/v1/transaction_pb.js';
import {
  HeuristicCause,
  RecoverMode,
  TransactionAction,
  TransactionSchema,
  TransactionState,
} from '../../../gen/ts/waybill/v1/transaction_pb.js';
import type { BeginTransactionRequest } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import type { Clock } from '../../base/clock.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import { checkSize, invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { checkedMs } from '../../base/time.js';
import { isSameIdentity } from '../../security/acl.js';
import type { StoreReader } from '../../store/store.js';
import type { Diff, Participant } from '../catalog/catalog.js';
import { readRecords } from '../catalog/records.js';
import type { Session } from '../clients/session.js';
import { TransactionContents, type TransactionContentsParts } from './contents.js';
import { rulesOf, type TransactionRules } from './settings.js';
import { Transaction, type TransactionHost, transactionNotFound } from './transaction.js';

/** How long until a timeout's action is tried again, if it could not be written. */
const RETRY_MS = 1000;

export interface TransactionsParts extends TransactionContentsParts {
  readonly store: StoreReader;
  readonly clock: Clock;
  readonly log: Log;
}

/** A Broker's transactions: begins them, finds them for those who may see them, and settles those left in doubt. */
export class Transactions implements Participant {
  private readonly byId = new Map<bigint, Transaction>();
  private readonly externalIds = new Set<string>();
  private readonly host: TransactionHost;
  /** Those that have timed out while the Broker starts. Unset once it has. */
  private overdue: Transaction[] | undefined = [];
  private lastId = 0n;
  private alerted = false;

  constructor(private readonly parts: TransactionsParts) {
    const { engine, routingJobs, clock } = parts;
    this.host = {
      engine,
      routingJobs,
      clock,
      timedOut: (transaction) => void (this.overdue?.push(transaction) ?? this.timeOut(transaction)),
      gone: ({ info }) => this.byId.delete(info.id) && this.externalIds.delete(info.externalId),
    };
  }

  private get rules(): TransactionRules {
    return rulesOf(this.parts.settings.current);
  }

  /** Must run before any session opens. */
  async load(): Promise<void> {
    for await (const record of readRecords(this.parts.store, 'transaction', TransactionRecordSchema)) {
      const info = record.transaction!;
      const prepared = info.state === TransactionState.PREPARED;
      this.keep(
        new Transaction(this.host, info, prepared ? await TransactionContents.restore(this.parts, record) : undefined),
      );
    }
  }

  /** A commit by a timeout must wait until every route is there, or its events would miss those of other Brokers. */
  allowTimeouts(): void {
    const { overdue = [] } = this;
    this.overdue = undefined;
    for (const transaction of overdue) void this.timeOut(transaction);
  }

  stop(): void {
    for (const transaction of this.byId.values()) transaction.stop();
  }

  all(): Transaction[] {
    return [...this.byId.values()].filter((transaction) => !transaction.over);
  }

  isPrepared(id: bigint): boolean {
    const transaction = this.byId.get(id);
    return transaction?.info.state === TransactionState.PREPARED && !transaction.over;
  }

  begin(session: Session, request: BeginTransactionRequest): Transaction {
    const { rules } = this;
    const { externalId } = request;
    const openMs =
      checkedMs('pre_prepare_timeout', request.prePrepareTimeout, LIMITS.transactionMaxMs) || rules.prePrepareMs;
    const preparedMs =
      checkedMs('post_prepare_timeout', request.postPrepareTimeout, LIMITS.transactionMaxMs) || rules.postPrepareMs;
    checkSize('external_id', Buffer.byteLength(externalId), LIMITS.nameBytes);
    this.endLapsed(externalId, rules.maxTransactions);
    if (externalId !== '' && this.externalIds.has(externalId)) {
      throw new WaybillError('TRANSACTION_EXISTS', `A transaction with the external id ${quote(externalId)} exists.`);
    }
    this.checkRoom(rules.maxTransactions);

    const now = this.parts.clock.now();
    const { client, caller } = session;
    // Counting from the time keeps a number from coming back after a restart, without a write for each.
    const id = this.lastId >= BigInt(now) * 1000n ? this.lastId + 1n : BigInt(now) * 1000n;
    const info = create(TransactionSchema, {
      id,
      externalId,
      clientId: client.id,
      sessionId: BigInt(session.id),
      identity: caller.connection.identity,
      state: TransactionState.OPEN,
      createTime: timestampFromMs(now),
      timeoutTime: timestampFromMs(now + openMs),
      postPrepareTimeout: preparedMs > 0 ? durationFromMs(preparedMs) : undefined,
    });
    const contents = new TransactionContents(
      this.parts,
      id,
      { clientId: client.id, group: client.record.group },
      client,
    );
    return this.keep(new Transaction(this.host, info, contents, session));
  }

  /** One that the session began, or may recover. */
  find(session: Session, id: bigint): Transaction {
    const transaction = this.byId.get(id);
    if (transaction && (transaction.session === session || this.mayRecover(session, transaction))) return transaction;
    throw transactionNotFound(id);
  }

  /** A client's id can be taken again once it is destroyed, so the identity must be the same too. */
  mayRecover({ client, caller }: Session, { info }: Transaction): boolean {
    if (info.state === TransactionState.OPEN) return false;
    if (this.rules.recoverMode === RecoverMode.GLOBAL) return true;
    const sameIdentity = isSameIdentity(info.identity, caller.connection.identity);
    return info.clientId === client.id && (sameIdentity || !client.record.temporary);
  }

  /** @param who Names the administrator in the log. */
  async force(ids: readonly bigint[], action: TransactionAction, who: string): Promise<Transaction[]> {
    const commits = action === TransactionAction.COMMIT;
    if (!commits && action !== TransactionAction.ABORT) throw invalid('action', 'must be commit or abort');
    const transactions = this.named(ids, ({ heuristic, info }) => {
      if (heuristic) return 'is settled already';
      return commits && info.state === TransactionState.OPEN ? 'is not prepared, so it can only be aborted' : undefined;
    });
    for (const transaction of transactions) await this.settle(transaction, action, HeuristicCause.FORCED, who);
    return transactions;
  }

  /** Forgets heuristic transactions: those named, or all. Returns how many. */
  forget(ids: readonly bigint[] | 'all'): Promise<number> {
    return this.parts.engine.transact((work) => {
      const transactions =
        ids === 'all'
          ? this.all().filter(({ heuristic }) => heuristic)
          : this.named(ids, ({ heuristic }) => (heuristic ? undefined : 'is not heuristic, so it cannot be forgotten'));
      for (const transaction of transactions) transaction.remove(work);
      return transactions.length;
    });
  }

  /** A prepared transaction has been promised its commit, which needs the types of its events to be readable. */
  check(diff: Diff): void {
    for (const type of typesBrokenBy(diff)) {
      const user = this.all().find((transaction) => transaction.publishes(type));
      if (!user) continue;
      const message = `The transaction ${user.info.id} has events of ${quote(type)}. Commit or abort it first.`;
      throw new WaybillError('HAS_DEPENDENTS', message, { type, transaction: String(user.info.id) });
    }
  }

  private keep(transaction: Transaction): Transaction {
    const { id, externalId } = transaction.info;
    this.byId.set(id, transaction);
    this.externalIds.add(externalId);
    if (id > this.lastId) this.lastId = id;
    return transaction;
  }

  private named(ids: readonly bigint[], faultOf: (transaction: Transaction) => string | undefined): Transaction[] {
    if (ids.length === 0) throw invalid('transaction_ids', 'must name at least one transaction');
    return [...new Set(ids)].map((id) => {
      const transaction = this.byId.get(id);
      if (!transaction || transaction.over) throw transactionNotFound(id);
      const fault = faultOf(transaction);
      if (fault) throw new WaybillError('WRONG_STATE', `The transaction ${id} ${fault}.`, { transaction: String(id) });
      return transaction;
    });
  }

  /** One that timed out while open is kept only to tell its session so. Nobody can list it, so it must be in nobody's way. */
  private endLapsed(externalId: string, max: number): void {
    const full = this.byId.size >= max;
    if (!full && (externalId === '' || !this.externalIds.has(externalId))) return;
    for (const transaction of this.byId.values()) {
      if (transaction.over && (full || transaction.info.externalId === externalId)) transaction.end();
    }
  }

  private checkRoom(max: number): void {
    const cure = 'Settle or forget some, or raise max_transactions';
    if (this.byId.size >= max) {
      const message = `The Broker has ${max} transactions, which is its limit. ${cure}.`;
      throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'max_transactions' });
    }
    const percent = (100 * (this.byId.size + 1)) / max;
    if (percent < LIMITS.alertPercent / 2) this.alerted = false;
    if (percent < LIMITS.alertPercent || this.alerted) return;
    this.alerted = true;
    this.parts.log.alert(
      'TRANSACTIONS_HIGH',
      `The Broker has ${this.byId.size + 1} of its ${max} transactions. ${cure}.`,
    );
  }

  private async timeOut(transaction: Transaction): Promise<void> {
    if (transaction.info.state === TransactionState.OPEN) return transaction.lapse();
    try {
      await this.settle(transaction, this.rules.timeoutAction, HeuristicCause.TIMEOUT, 'its timeout');
    } catch (error) {
      // Either someone else settled it first, or the engine has logged the cause.
      if (hasReason(error, 'STORE_FAILED', 'STORAGE_FULL', 'MEMORY_FULL'))
        this.parts.clock.after(RETRY_MS, () => void this.timeOut(transaction));
    }
  }

  private async settle(
    transaction: Transaction,
    action: TransactionAction,
    cause: HeuristicCause,
    agent: string,
  ): Promise<void> {
    await transaction.settle(action, cause);
    const { id, externalId, clientId } = transaction.info;
    const outcome = action === TransactionAction.COMMIT ? 'committed' : 'aborted';
    this.parts.log.warning(
      'HEURISTIC_OUTCOME',
      `The transaction ${id} (external id ${quote(externalId)}) of the client ${quote(clientId)} was ${outcome} by ${agent}.`,
    );
  }
}

/** The types whose events could not be routed after a change: it destroys them, or changes a protobuf definition. */
function typesBrokenBy({ types }: Diff): string[] {
  return types.flatMap(({ before, after }) => {
    if (!before) return [];
    const readable = after && (after.revision === before.revision || (!before.protobuf && !after.protobuf));
    return readable ? [] : before.name;
  });
}
