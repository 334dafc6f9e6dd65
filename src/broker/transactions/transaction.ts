import { create, toBinary } from '@bufbuild/protobuf';
import { durationMs, timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { type TransactionRecord, TransactionRecordSchema } from '../../../gen/ts/waybill/storage/v1/transaction_pb.js';
import type { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import {
  HeuristicCause,
  type Transaction as TransactionInfo,
  TransactionAction,
  TransactionState,
} from '../../../gen/ts/waybill/v1/transaction_pb.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import type { Engine } from '../../queue/engine.js';
import { Work } from '../../queue/work.js';
import { crashPoint } from '../../store/crash-points.js';
import { key } from '../../store/keys.js';
import { timestampOrUnset } from '../../base/time.js';
import { Turns } from '../../base/turns.js';
import type { EventBatch } from '../publish/publisher.js';
import type { Session } from '../clients/session.js';
import type { Contents } from './contents.js';

const { OPEN, PREPARED, HEURISTICALLY_COMMITTED, HEURISTICALLY_ABORTED } = TransactionState;

export interface TransactionHost {
  readonly engine: Engine;
  readonly clock: Clock;
  /** Set while a change is being committed that events of a transaction could not survive. It does not reject. */
  typeChange?: Promise<void>;
  timedOut(transaction: Transaction): void;
  /** It is over, and leaves no trace. */
  gone(transaction: Transaction): void;
}

/** The states of one transaction. Its steps take turns, and each checks the state when its turn comes. */
export class Transaction {
  /** Why it takes no more calls, once it is over. */
  private over: WaybillError | undefined;
  private readonly turns = new Turns();
  private cancelTimer = (): void => {};
  private stopWatchingSession = (): void => {};

  /**
   * @param contents Unset once it is heuristic.
   * @param session Unset if it was begun before a restart.
   */
  constructor(
    private readonly host: TransactionHost,
    public info: TransactionInfo,
    public contents: Contents | undefined,
    readonly session?: Session,
  ) {
    this.arm();
    // A stopping server says nothing against the events, so that alone does not count as their failure.
    if (session)
      this.stopWatchingSession = session.onEnd((error) => void this.abandon(error.reason !== 'SERVER_STOPPING'));
  }

  get heuristic(): boolean {
    return this.info.state === HEURISTICALLY_COMMITTED || this.info.state === HEURISTICALLY_ABORTED;
  }

  /** Whether it timed out while open, and is kept only to tell its session so. */
  get lapsed(): boolean {
    return this.over !== undefined;
  }

  add(batch: EventBatch, receipts: readonly number[]): Promise<string> {
    return this.step(async (contents) => {
      // It is too late to refuse that change, so the events are checked against its outcome.
      while (this.host.typeChange) await this.host.typeChange;
      if (this.info.state !== OPEN)
        throw new WaybillError('WRONG_STATE', `${this.title} is prepared, and takes no more.`);
      const firstEventId = contents.add(this.session!, batch, receipts);
      const counts = { publishedEvents: BigInt(contents.published), acknowledgedEvents: BigInt(contents.acknowledged) };
      this.info = { ...this.info, ...counts };
      return firstEventId;
    });
  }

  prepare(): Promise<void> {
    return this.step(async (contents) => {
      if (this.info.state === PREPARED) return;
      const now = this.host.clock.now();
      const { postPrepareTimeout } = this.info;
      const timeoutTime = timestampOrUnset(postPrepareTimeout ? now + durationMs(postPrepareTimeout) : 0);
      const next = { ...this.info, state: PREPARED, prepareTime: timestampFromMs(now), timeoutTime };
      await this.write('prepare', (work) => this.become(next, contents.stagePrepare(work), work));
    });
  }

  /** Commits or aborts. With a cause, the outcome is heuristic, and is kept. */
  settle(action: TransactionAction, cause = HeuristicCause.UNSPECIFIED): Promise<Outcome[]> {
    return this.step(async (contents) => {
      const commits = action === TransactionAction.COMMIT;
      const events = commits ? await contents.readEvents() : [];
      let outcomes: Outcome[] = [];
      await this.write(commits ? 'commit' : 'abort', (work) => {
        if (commits) outcomes = contents.stageCommit(events, work);
        else contents.stageAbort(work);
        if (cause === HeuristicCause.UNSPECIFIED) return this.stageRemoval(work);
        const state = commits ? HEURISTICALLY_COMMITTED : HEURISTICALLY_ABORTED;
        const settleTime = timestampFromMs(this.host.clock.now());
        this.become({ ...this.info, state, heuristicCause: cause, settleTime, timeoutTime: undefined }, {}, work);
        work.onCommit(() => (this.contents = undefined));
      });
      return outcomes;
    });
  }

  /** Aborts it if it is still open when its turn comes. Its session is told so at its next call. */
  lapse(): Promise<void> {
    return this.turns.take(() => {
      if (this.over || this.info.state !== OPEN) return;
      this.contents!.giveBack(true);
      this.over = new WaybillError('TRANSACTION_ABORTED', `${this.title} was open past its timeout, and was aborted.`);
    });
  }

  stageRemoval(work: Work): void {
    if (this.info.state !== OPEN) work.delete(key('transaction', Number(this.info.id)));
    work.onCommit(() => this.end());
  }

  /** Drops it from memory, once it is settled or has lapsed. */
  end(): void {
    this.over ??= transactionNotFound(this.info.id);
    this.cancelTimer();
    this.stopWatchingSession();
    this.host.gone(this);
  }

  stop(): void {
    this.cancelTimer();
  }

  private get title(): string {
    return `The transaction ${this.info.id}`;
  }

  /** A session's end aborts what it has not prepared. */
  private abandon(failed: boolean): Promise<void> {
    return this.turns.take(() => {
      if (this.info.state !== OPEN) return;
      if (!this.over) this.contents!.giveBack(failed);
      this.end();
    });
  }

  private become(next: TransactionInfo, rest: Partial<Omit<TransactionRecord, '$typeName'>>, work: Work): void {
    const record = create(TransactionRecordSchema, { ...rest, transaction: next });
    work.put(key('transaction', Number(next.id)), toBinary(TransactionRecordSchema, record));
    work.onCommit(() => {
      this.info = next;
      this.stopWatchingSession();
      this.arm();
    });
  }

  private async write(step: 'prepare' | 'commit' | 'abort', build: (work: Work) => void): Promise<void> {
    const work = new Work();
    try {
      build(work);
    } catch (error) {
      this.host.engine.abandon(work, error);
      throw error;
    }
    crashPoint(`transaction-before-${step}`);
    await this.host.engine.commit(work);
    crashPoint(`transaction-after-${step}`);
  }

  private arm(): void {
    const { clock } = this.host;
    const { timeoutTime } = this.info;
    this.cancelTimer();
    if (timeoutTime)
      this.cancelTimer = clock.after(timestampMs(timeoutTime) - clock.now(), () => this.host.timedOut(this));
  }

  /** Runs in turn, unless the transaction is over by then. */
  private step<T>(run: (contents: Contents) => T | Promise<T>): Promise<T> {
    return this.turns.take(() => {
      if (this.over) {
        this.end();
        throw this.over;
      }
      if (this.contents) return run(this.contents);
      const outcome = this.info.state === HEURISTICALLY_COMMITTED ? 'committed' : 'aborted';
      const agent = this.info.heuristicCause === HeuristicCause.FORCED ? 'an administrator' : 'its timeout';
      throw new WaybillError('HEURISTIC_OUTCOME', `${this.title} was ${outcome} by ${agent}.`, { outcome });
    });
  }
}

export function transactionNotFound(id: bigint): WaybillError {
  const message = `There is no transaction ${id} here for this caller. It may have been committed or aborted.`;
  return new WaybillError('TRANSACTION_NOT_FOUND', message, { transaction: String(id) });
}
