import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Heap } from '../../base/heap.js';
import { PRIORITY_LEVELS } from '../../base/priority.js';
import type { Entry } from '../entry.js';
import { orderingKey } from '../policy.js';
import { pageOf } from '../storage/page.js';
import { Lane } from './lane.js';
import { mayHoldMore, type Need, Pass, type PassHost } from './pass.js';
import type { Pull } from './pull.js';
import { readAhead, type ReadAheadHost } from './read-ahead.js';
import { isPaused } from './suspects.js';

export interface DispatchHost extends PassHost, ReadAheadHost {
  /** Whether the queue hands nothing out for now. */
  readonly suspended: boolean;
}

/** Hands a queue's events to the pulls that wait for them, in order. */
export class Dispatcher {
  /** How many entries it has looked at, which is the measure of its work. */
  examined = 0;
  private readonly pulls = new Set<Pull>();
  /** The highest priority first. Empty until the first pull. */
  private lanes: readonly Lane[] = [];
  /** The numbers of pages behind a cursor, by the earliest time at which a delay in each ends. */
  private delays: Heap<number> | undefined;
  private scheduled = false;
  private reading = false;

  constructor(private readonly host: DispatchHost) {}

  add(pull: Pull): void {
    this.pulls.add(pull);
    this.wake();
  }

  /** Withdraws a pull, which is then never answered. */
  cancel(pull: Pull): void {
    this.pulls.delete(pull);
  }

  /** Has a pull answered soon, with no events if there are none. */
  hurry(pull: Pull): void {
    pull.patient = false;
    this.wake();
  }

  /** Notes an entry that has begun to wait: one that came back, or one that was put in ahead of others. */
  note(entry: Entry): void {
    for (const lane of this.lanes) lane.note(entry, orderingKey(this.host.policy, entry));
  }

  /** Whether a cursor is past a position, so that an entry there must be noted. */
  hasPassed(position: number): boolean {
    return this.lanes.some((lane) => position < lane.cursor);
  }

  /** What held a key back may have gone. */
  resume(key: number): void {
    for (const lane of this.lanes) lane.resume(key);
  }

  /** Lets go of what it remembers of passed-over events, once the queue is empty. */
  emptied(): void {
    if (!this.delays?.size && this.lanes.every((lane) => lane.clear)) return;
    this.lanes = [];
    this.delays = undefined;
  }

  /** Looks for events to hand out, once the caller's own changes are complete. */
  wake(): void {
    if (this.scheduled || this.pulls.size === 0) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      this.host.guard(this.dispatch);
    });
  }

  private readonly dispatch = (): void => {
    if (this.reading) return;
    const need = this.host.suspended ? undefined : this.handOut();
    if (need) this.await(need);
    for (const pull of this.pulls) {
      if (pull.batch.entries.length === 0 && (pull.patient || this.reading)) continue;
      this.pulls.delete(pull);
      pull.answer(pull.batch);
    }
  };

  private handOut(): Need | undefined {
    const { host } = this;
    const now = host.monotonic();
    const lanes = this.currentLanes();
    const delays = (this.delays ??= new Heap());
    if (delays.size > 0) this.endDelays(delays.takeUpTo(now));
    const hungry = [...this.pulls].filter(({ holder }) => mayHoldMore(holder) && !isPaused(holder, now));
    for (const { holder } of hungry) {
      if (!holder.awaitedKeys) continue;
      for (const key of holder.awaitedKeys) this.resume(key);
      holder.awaitedKeys = undefined;
    }

    const pass = new Pass(host, hungry, delays, now);
    for (const lane of lanes) if (!pass.walk(lane)) break;
    this.examined += pass.examined;
    if (pass.expired.length > 0) host.discard(pass.expired, DeadLetterReason.EXPIRED);
    if (delays.size > 0) host.wakeAt(delays.least);
    for (const { holder } of this.pulls) if (holder.pausedUntil !== 0) host.wakeAt(holder.pausedUntil);
    return pass.need;
  }

  /** When priorities are turned on or off, it starts from the head again. */
  private currentLanes(): readonly Lane[] {
    const count = this.host.policy.priorities ? PRIORITY_LEVELS : 1;
    if (this.lanes.length !== count)
      this.lanes = Array.from({ length: count }, (_, index) => new Lane(count > 1 ? count - 1 - index : undefined));
    return this.lanes;
  }

  private endDelays(pages: readonly number[]): void {
    for (const lane of this.lanes) for (const page of pages) if (page <= pageOf(lane.cursor)) lane.revisit(page);
  }

  private await(need: Need): void {
    this.reading = true;
    readAhead(this.host, need, (failure) => {
      this.reading = false;
      if (!failure) return this.host.guard(this.dispatch);
      const pulls = [...this.pulls];
      this.pulls.clear();
      for (const pull of pulls) pull.fail(failure.reason);
    });
  }
}
