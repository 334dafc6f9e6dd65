import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import type { Clock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { WireWriter } from '../base/wire.js';
import type { RawStream } from '../transport/network.js';
import { Deadlines } from './deadlines.js';
import type { Inbox } from './inbox.js';
import { Prefetched } from './prefetched.js';
import type { ReceivedEvent } from './received-event.js';
import type { Settler, SettlerListener } from './settler.js';

const [SESSION, CREDIT, MAX_PER_KEY] = [2, 6, 11];
/** Ticks of the deadline, which is three, after which a program that takes nothing counts as hung. */
const IDLE_TICKS = 4;

/** What a feed asks of the loop or the handlers that it serves. */
export interface Demand {
  /** How many events may wait or be on their way now. */
  readonly room: number;
  /** How many more it will take in all. */
  readonly left: number;
  /** Zero: no limit. */
  readonly maxPerKey: number;
  /** The events being handled, whose deadlines are to be extended. Unset: the program sees to that. */
  running?(now: number): ReceivedEvent[];
}

/**
 * Fetches events ahead, for no longer than one session. To take events back in order it *turns over*, since credit cannot
 * be withdrawn, and only the end of a stream shows that nothing more is on the wire:
 *
 * ```text
 * 1 is given back ─▶ 2 and 3 of its key are set aside, and the stream is ended ─▶ 4 of its key arrives, and is set aside
 *   ─▶ the stream has ended ─▶ 2, 3 and 4 are returned unseen ─▶ that is confirmed ─▶ a new stream brings 1, 2, 3, 4
 * ```
 *
 * Events of other keys can be taken all the while.
 */
export class Feed implements SettlerListener {
  readonly settler: Settler;
  private readonly clock: Clock;
  private readonly waiting = new Prefetched();
  private readonly deadlines: Deadlines;
  private stream: { readonly call: RawStream; readonly ended: Promise<void> } | undefined;
  /** What the stream may still bring, and the limit that it was told. */
  private credit = 0;
  private maxPerKey = 0;
  private paused = false;
  /** Look-ups of revisions. No event is taken while one runs. */
  private loading = 0;
  private turning: Promise<void> | undefined;
  /** The kinds that this turnover sets aside, and the events that it has. */
  private recalled: Set<number> | 'all' = new Set();
  private aside: ReceivedEvent[] = [];
  /** `wanting`: the last take found nothing. `resting`: nothing is fetched until the next. */
  private state: 'wanting' | 'flowing' | 'resting' | 'over' = 'wanting';
  private idleTicks = 0;

  /** @param onChange Called when there may be events to take, or with the error that broke the stream. */
  constructor(
    private readonly inbox: Inbox,
    private readonly demand: Demand,
    private readonly onChange: (error?: WaybillError) => void,
  ) {
    this.settler = inbox.settler;
    this.settler.listeners.add(this);
    this.clock = inbox.session.channel.environment.clock;
    this.deadlines = new Deadlines(this.clock, this.settler, { due: (now) => this.due(now) });
    this.topUp();
  }

  /** Whether events have come, or are being put in order, that cannot be taken just yet. */
  get busy(): boolean {
    return this.loading > 0 || this.turning !== undefined;
  }

  get size(): number {
    return this.waiting.size;
  }

  /** Call `topUp` once the demand shows what was taken. */
  takeOne(busy?: ReadonlySet<number>): ReceivedEvent | undefined {
    const event = this.mayTake() ? this.waiting.takeOne(busy) : undefined;
    if (!event) return undefined;
    this.state = 'flowing';
    if (this.deadlines.ms > 0 && !this.demand.running) this.deadlines.handOver([event]);
    return event;
  }

  takeBatch(): ReceivedEvent[] | undefined {
    const events = this.mayTake() ? this.waiting.takeBatch() : undefined;
    if (!events) return undefined;
    this.state = 'flowing';
    if (this.deadlines.ms > 0) this.deadlines.handOver(events);
    return events;
  }

  /** The next event of a kind that was passed over as busy. Its revision was loaded before that. */
  takeParked(kind: number): ReceivedEvent | undefined {
    if (this.deadlines.lapsed) this.recallAll();
    this.idleTicks = 0;
    return this.waiting.takeParked(kind);
  }

  /** Grants credit, on a new stream if there is none. */
  topUp(): void {
    const { waiting, demand } = this;
    if (this.turning || this.state === 'resting' || this.state === 'over') return;
    if (waiting.bytes > LIMITS.sdkPrefetchBytes) return;
    if (this.paused) this.resume();
    const ahead = waiting.size + this.credit;
    const { room, maxPerKey } = demand;
    // Credit is topped up at half, so that it takes few messages and the next events are here before they are needed.
    if (ahead * 2 > room && (this.credit > 0 || this.state !== 'wanting')) return;
    const credit = Math.min(room, demand.left) - ahead;
    if (credit <= 0) return;
    const request = new WireWriter(16).number(CREDIT, credit);
    if (maxPerKey !== this.maxPerKey) request.number(MAX_PER_KEY, (this.maxPerKey = maxPerKey));
    if (!this.stream) request.string(SESSION, this.settler.token);
    this.credit += credit;
    (this.stream ??= this.open()).call.write(request.finish());
  }

  /** Returns all that waits or is on its way, and fetches no more until the next take. */
  recallAll(): void {
    if (this.state !== 'over') this.state = 'resting';
    this.recalled = 'all';
    this.setAside(this.waiting.remove());
    this.deadlines.restart();
  }

  /** Stops the flow, and returns all that was not taken, with no failure counted. Running handlers keep their extensions. */
  async drain(): Promise<void> {
    this.state = 'over';
    this.deadlines.makeUp();
    this.recallAll();
    await this.turning;
    // The limit is the session's, and a later loop must not inherit it.
    if (this.maxPerKey > 0) this.settler.settle(0, { maxPerKey: LIMITS.heldEvents });
  }

  /** For when it is drained, or the session is over and the server has taken its events back. */
  abandon(): void {
    this.state = 'over';
    this.settler.listeners.delete(this);
    this.deadlines.stop();
    this.waiting.remove();
    this.aside = [];
    this.stream?.call.cancel();
  }

  settled(event: ReceivedEvent): void {
    if (this.deadlines.ms > 0) this.deadlines.forget(event);
  }

  returned({ kind }: ReceivedEvent): void {
    if (kind === 0 || this.recalled === 'all' || this.recalled.has(kind)) return;
    this.recalled.add(kind);
    this.setAside(this.waiting.remove(kind));
  }

  lost(): void {
    this.recallAll();
  }

  private mayTake(): boolean {
    if (this.state === 'over') return false;
    if (this.deadlines.lapsed) this.recallAll();
    this.idleTicks = 0;
    this.state = 'wanting';
    return this.loading === 0;
  }

  private due(now: number): ReceivedEvent[] {
    const hung = ++this.idleTicks >= IDLE_TICKS && this.waiting.size > 0;
    if (hung || this.deadlines.lapsed) this.recallAll();
    const running = this.demand.running?.(now) ?? [];
    return this.waiting.all().concat(running.filter((event) => event.settler === this.settler));
  }

  private open(): NonNullable<Feed['stream']> {
    let markEnded: () => void;
    const ended = new Promise<void>((resolve) => (markEnded = resolve));
    let openedAt: number | undefined = this.clock.monotonic();
    if (this.waiting.size === 0) this.deadlines.restart();
    const call = this.inbox.session.channel.open(EventService.method.consume, {
      onMessage: (response) => {
        this.arrive(response, openedAt);
        openedAt = undefined;
      },
      onEnd: (error) => {
        this.stream = undefined;
        this.credit = 0;
        this.paused = false;
        markEnded();
        if (error || !this.turning) this.broke(error ?? new WaybillError('UNREACHABLE', 'The stream was ended.'));
      },
    });
    return { call, ended };
  }

  /** @param openedAt Set for a stream's first response. */
  private arrive(response: Buffer, openedAt: number | undefined): void {
    const { events, unknown, deadlineMs } = this.inbox.read(response, this.settler);
    if (deadlineMs !== undefined || openedAt !== undefined)
      this.deadlines.learn(deadlineMs ?? 0, openedAt ?? this.clock.monotonic());
    if (events.length === 0) return;
    this.credit -= events.length;
    const { recalled } = this;
    if (recalled === 'all') return this.setAside(events);
    if (recalled.size > 0) this.setAside(events.filter(({ kind }) => recalled.has(kind)));
    this.waiting.add(recalled.size > 0 ? events.filter(({ kind }) => !recalled.has(kind)) : events);
    if (this.waiting.bytes > LIMITS.sdkPrefetchBytes && !this.turning) this.holdBack();
    if (unknown.size === 0) return this.onChange();
    this.loading++;
    this.inbox.schemas.load(unknown).then(
      () => {
        this.loading--;
        this.onChange();
      },
      (error: unknown) => this.broke(WaybillError.from(error)),
    );
  }

  /** Events that were left unread in a paused stream could not be extended. */
  private holdBack(): void {
    if (this.deadlines.ms > 0) return this.setAside([]);
    this.paused = true;
    this.stream?.call.pause();
  }

  private resume(): void {
    this.paused = false;
    this.stream?.call.resume();
  }

  private setAside(events: readonly ReceivedEvent[]): void {
    for (const event of events) this.aside.push(event);
    this.turning ??= this.turnOver();
  }

  private async turnOver(): Promise<void> {
    this.stream?.call.end();
    this.resume();
    await this.stream?.ended;
    do {
      this.recalled = new Set();
      const receipts = this.aside.splice(0).map(({ receipt }) => receipt);
      for (let at = 0; at < receipts.length; at += LIMITS.batchEvents) {
        const some = receipts.slice(at, at + LIMITS.batchEvents);
        this.settler.settle(0, { giveBack: [{ receipts: some, fate: { case: 'unseen', value: true } }] });
      }
      await this.settler.flush();
    } while (this.isRecalling);
    this.turning = undefined;
    this.topUp();
    this.onChange();
  }

  private get isRecalling(): boolean {
    return this.recalled === 'all' || this.recalled.size > 0;
  }

  private broke(error: WaybillError): void {
    if (!this.settler.listeners.has(this)) return;
    this.abandon();
    this.onChange(error);
    this.inbox.session.replace(this.settler.token, error);
  }
}
