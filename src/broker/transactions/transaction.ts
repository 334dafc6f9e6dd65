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
import { timestampOrUnset } from '../../base/time.js';
import { Cell, type Engine, type Work } from '../../queue/index.js';
import { crashPoint } from '../../store/crash-points.js';
import { key } from '../../store/keys.js';
import type { Session } from '../clients/session.js';
import type { KeyLookup } from '../publish/key-lookup.js';
import { type EventBatch, laneOf } from '../publish/publisher.js';
import type { RoutingJobs } from '../publish/routing-jobs.js';
import type { TransactionContents } from './contents.js';

const { OPEN, PREPARED, HEURISTICALLY_COMMITTED, HEURISTICALLY_ABORTED } = TransactionState;

export interface TransactionHost {
  readonly engine: Engine;
  readonly routingJobs: RoutingJobs;
  readonly clock: Clock;
  timedOut(transaction: Transaction): void;
  /** It is over, and leaves no trace. */
  gone(transaction: Transaction): void;
}

interface Standing {
  readonly info: TransactionInfo;
  /** Unset once it is heuristic. */
  readonly contents?: TransactionContents;
  /** Why it takes no more calls, once it is over. */
  readonly over?: WaybillError;
}

/**
 * The states of one transaction. Each step is one decision on the latest state, so steps may overlap.
 *
 * ```text
 * open ──prepare──▶ prepared ──timeout, force──▶ heuristic ──forget──▶ gone
 *  │                   └──commit, abort──▶ gone
 *  └──commit, abort, timeout, the end of its session──▶ gone
 * ```
 */
export class Transaction {
  private readonly standing: Cell<Standing>;
  /** Its time to stay open has run out. */
  private overdue = false;
  private cancelTimer = (): void => {};
  private stopWatchingSession = (): void => {};
  private resumeQueue: (() => void) | undefined;

  /** @param session Unset if it was begun before a restart. */
  constructor(
    private readonly host: TransactionHost,
    info: TransactionInfo,
    contents: TransactionContents | undefined,
    readonly session?: Session,
  ) {
    this.standing = new Cell({ info, contents });
    this.arm();
    if (session) this.stopWatchingSession = session.onEnd(() => this.abortIfAbandoned());
  }

  get info(): TransactionInfo {
    return this.standing.value.info;
  }

  get heuristic(): boolean {
    return this.info.state === HEURISTICALLY_COMMITTED || this.info.state === HEURISTICALLY_ABORTED;
  }

  /** Whether it is settled, or timed out while open and is kept only to tell its session so. */
  get over(): boolean {
    return this.standing.value.over !== undefined;
  }

  publishes(typeName: string): boolean {
    return this.standing.value.contents?.publishes(typeName) ?? false;
  }

  add(batch: EventBatch, receipts: readonly number[]): Promise<string> {
    return this.step((work, contents) => {
      if (this.info.state !== OPEN)
        throw new WaybillError('WRONG_STATE', `${this.title} is prepared, and takes no more.`);
      const firstEventId = contents.add(work, this.session!, batch, receipts);
      const counts = { publishedEvents: BigInt(contents.published), acknowledgedEvents: BigInt(contents.acknowledged) };
      this.standing.set(work, { info: { ...this.info, ...counts }, contents });
      return firstEventId;
    });
  }

  async prepare(): Promise<void> {
    crashPoint('transaction-before-prepare');
    // Its commit cannot be refused, so this is the moment to ask whether the queues have room.
    await this.routingStep('rehearse', (work, contents) => {
      if (this.info.state === PREPARED) return;
      const now = this.host.clock.now();
      const { postPrepareTimeout } = this.info;
      const timeoutTime = timestampOrUnset(postPrepareTimeout ? now + durationMs(postPrepareTimeout) : 0);
      const info = { ...this.info, state: PREPARED, prepareTime: timestampFromMs(now), timeoutTime };
      this.store(work, { info, contents }, contents.prepare(work));
    });
    crashPoint('transaction-after-prepare');
  }

  /** Commits or aborts. With a cause, the outcome is heuristic, and is kept. */
  async settle(action: TransactionAction, cause = HeuristicCause.UNSPECIFIED): Promise<Outcome[]> {
    const commits = action === TransactionAction.COMMIT;
    const decide = (work: Work, contents: TransactionContents): void => {
      if (commits) contents.commit(work);
      else contents.abort(work);
      if (cause === HeuristicCause.UNSPECIFIED) this.remove(work);
      else {
        const state = commits ? HEURISTICALLY_COMMITTED : HEURISTICALLY_ABORTED;
        const settleTime = timestampFromMs(this.host.clock.now());
        this.store(work, { info: { ...this.info, state, heuristicCause: cause, settleTime, timeoutTime: undefined } });
      }
    };
    crashPoint(`transaction-before-${commits ? 'commit' : 'abort'}`);
    const outcomes = commits ? await this.routingStep('queue', decide) : await this.step(decide).then(() => []);
    crashPoint(`transaction-after-${commits ? 'commit' : 'abort'}`);
    return outcomes;
  }

  /** Aborts it if it is still open once its steps in flight have ended. Its session is told so at its next call. */
  lapse(): void {
    this.overdue = true;
    this.abortIfAbandoned();
  }

  remove(work: Work): void {
    const { info } = this;
    if (info.state !== OPEN) work.delete(key('transaction', Number(info.id)));
    this.standing.set(work, { info, over: transactionNotFound(info.id) });
    work.onCommit(() => this.end());
  }

  /** Drops it from memory, once it is over. */
  end(): void {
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

  private get timedOut(): WaybillError {
    return new WaybillError('TRANSACTION_ABORTED', `${this.title} was open past its timeout, and was aborted.`);
  }

  /** The end of its session or of its time aborts what is not prepared. That needs no write, so it cannot fail. */
  private abortIfAbandoned(): void {
    const { session, standing } = this;
    const { info, contents, over } = standing.value;
    if (session && info.state === OPEN && (session.endError || this.overdue)) {
      // A step in flight may yet prepare it, and calls this again as it ends. Until then no event may overtake its own.
      if (standing.inFlight) return void (this.resumeQueue ??= session.client.queue.suspend());
      if (!over) {
        standing.reset({ info, over: session.endError ? transactionNotFound(info.id) : this.timedOut });
        // A stopping server says nothing against the events, so that alone does not count as their failure.
        contents!.giveBack(session.endError?.reason !== 'SERVER_STOPPING');
      }
      if (session.endError) this.end();
    }
    this.resumeQueue?.();
    this.resumeQueue = undefined;
  }

  private store(work: Work, next: Standing, rest: Partial<Omit<TransactionRecord, '$typeName'>> = {}): void {
    const record = create(TransactionRecordSchema, { ...rest, transaction: next.info });
    work.put(key('transaction', Number(next.info.id)), toBinary(TransactionRecordSchema, record));
    this.standing.set(work, next);
    work.onCommit(() => {
      this.stopWatchingSession();
      this.arm();
    });
  }

  private arm(): void {
    const { clock } = this.host;
    const { timeoutTime } = this.info;
    this.cancelTimer();
    if (timeoutTime)
      this.cancelTimer = clock.after(timestampMs(timeoutTime) - clock.now(), () => this.host.timedOut(this));
  }

  /** Decides a step, unless the transaction is over or heuristic. */
  private step<T>(decide: (work: Work, contents: TransactionContents) => T): Promise<T> {
    return this.awaitStep(this.host.engine.transact((work) => decide(work, this.unsettledContents())));
  }

  /** The same for a step that routes the events first. A rehearsal queues none, and a prepared transaction needs none. */
  private async routingStep(
    purpose: 'queue' | 'rehearse',
    decide: (work: Work, contents: TransactionContents) => void,
  ): Promise<Outcome[]> {
    const { contents, info } = this.standing.value;
    if (!contents || (purpose === 'rehearse' && info.state === PREPARED)) return this.step(decide).then(() => []);
    const reading = contents.read();
    // Another call may settle it meanwhile, and take the events from under the read. So the state is judged first.
    const [read] = reading instanceof Promise ? await Promise.allSettled([reading]) : [{ value: reading }];
    const { standing } = this;
    let begun = standing.value;
    let events: readonly Buffer[] = [];
    // By how many events they are for, since more may be added until a try succeeds.
    const lookups = new Map<number, KeyLookup>();
    const keysOf = (all: readonly Buffer[]): KeyLookup =>
      lookups.get(all.length) ?? lookups.set(all.length, contents.lookUpKeys(all)).get(all.length)!;
    const committed = this.host.routingJobs.run<Outcome[]>({
      lane: laneOf(info.clientId),
      sender: contents.sender,
      bytes: info.state === PREPARED ? contents.bytes : 0,
      typeNames: () => contents.typeNames,
      begin: () => {
        this.unsettledContents();
        if ('reason' in read) throw read.reason;
        begun = standing.value;
        events = purpose === 'rehearse' && begun.info.state === PREPARED ? [] : read.value.slice();
      },
      *route(routing) {
        const prepared = begun.info.state === PREPARED;
        const { outcomes, triage } = yield* contents.route(events, routing, () => keysOf(events), prepared);
        routing.discarded = purpose === 'rehearse';
        return {
          holds: () => standing.value === begun && triage.holds(),
          finish(work) {
            if (purpose === 'queue') triage.finish(work);
            else triage.takeKeys(work, info.id);
            decide(work, contents);
            return outcomes;
          },
        };
      },
    });
    const release = (): void => lookups.forEach((lookup) => lookup.release());
    committed.then(release, release);
    return this.awaitStep(committed);
  }

  private async awaitStep<T>(committed: Promise<T>): Promise<T> {
    try {
      return await committed;
    } catch (error) {
      if (this.over) this.end(); // Its session has now been told.
      throw error;
    } finally {
      this.abortIfAbandoned();
    }
  }

  private unsettledContents(): TransactionContents {
    const { info, contents, over } = this.standing.value;
    if (over) throw over;
    if (this.overdue && info.state === OPEN) throw this.timedOut;
    if (contents) return contents;
    const outcome = info.state === HEURISTICALLY_COMMITTED ? 'committed' : 'aborted';
    const agent = info.heuristicCause === HeuristicCause.FORCED ? 'an administrator' : 'its timeout';
    throw new WaybillError('HEURISTIC_OUTCOME', `${this.title} was ${outcome} by ${agent}.`, { outcome });
  }
}

export function transactionNotFound(id: bigint): WaybillError {
  const message = `There is no transaction ${id} here for this caller. It may have been committed or aborted.`;
  return new WaybillError('TRANSACTION_NOT_FOUND', message, { transaction: String(id) });
}
