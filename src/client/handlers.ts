import type { Clock } from '../base/clock.js';
import { messageOf, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Demand } from './feed.js';
import { checkRange, type Inbox } from './inbox.js';
import { PrefetchWindow } from './prefetch-window.js';
import type { ReceivedEvent } from './received-event.js';
import { Supply } from './supply.js';

/** Its event is acknowledged when it returns, and given back when it throws, unless it has settled that itself. */
export type Handler = (event: ReceivedEvent) => unknown;

export interface HandleOptions {
  /** How many handlers run at once, up to 10,000. Events of one ordering key never do. Default: one. */
  readonly concurrency?: number;
  /** Stops it. The handlers that are running finish first. */
  readonly signal?: AbortSignal;
  /** Where the group sets a deadline, how long that is extended for one handler before its event fails. Default: an hour. */
  readonly maxHandlerMs?: number;
  /** Told of what a handler threw, or of its running too long. If it throws in turn, `handle` stops with that error. */
  readonly onError?: (error: unknown, event: ReceivedEvent) => void;
}

/** One handler after another. */
interface Worker {
  event: ReceivedEvent;
  /** Monotonic. */
  startMs: number;
}

/** Runs a handler on a client's events: keys in parallel, and each key in order. */
export class Handlers implements Demand {
  readonly left = Infinity;
  /** Resolves once it has stopped and drained. */
  readonly done: Promise<void>;
  private readonly concurrency: number;
  private readonly maxHandlerMs: number;
  private readonly clock: Clock;
  private readonly window: PrefetchWindow;
  private readonly supply: Supply;
  private readonly workers = new Set<Worker>();
  /** The kinds of the events being handled. They outlast a session, as their handlers do. Unset for a single worker. */
  private readonly busy: Set<number> | undefined;
  private stopping = false;
  private failure: { readonly error: unknown } | undefined;
  private stop = (): void => {};
  private markIdle = (): void => {};

  constructor(
    inbox: Inbox,
    private readonly handler: Handler,
    private readonly options: HandleOptions,
  ) {
    if (typeof handler !== 'function')
      throw new WaybillError('INVALID_ARGUMENT', 'handle() needs a function to call with each event.', {
        field: 'handler',
      });
    ({ concurrency: this.concurrency = 1, maxHandlerMs: this.maxHandlerMs = LIMITS.sdkHandlerMs } = options);
    checkRange('concurrency', this.concurrency, 1, LIMITS.batchEvents);
    checkRange('maxHandlerMs', this.maxHandlerMs, 1, LIMITS.delayMs);
    this.clock = inbox.session.channel.environment.clock;
    this.window = new PrefetchWindow(this.concurrency);
    this.busy = this.concurrency > 1 ? new Set() : undefined;
    this.supply = new Supply(inbox, this, () => this.hire());
    this.done = this.run();
  }

  get room(): number {
    return this.concurrency + this.window.ahead - this.workers.size;
  }

  get maxPerKey(): number {
    return this.busy ? this.window.perKey : 0;
  }

  /** Never rejects. */
  close(): Promise<void> {
    this.stop();
    return this.done.catch(() => {});
  }

  /** A handler that has had its time is left to itself, and another takes its place. */
  running(now: number): ReceivedEvent[] {
    for (const worker of [...this.workers].filter(({ startMs }) => now - startMs >= this.maxHandlerMs)) {
      this.fail(worker.event, new WaybillError('TIMED_OUT', `The handler ran for over ${this.maxHandlerMs} ms.`));
      // Its key's parked events would otherwise be left with no worker.
      this.supply.feed?.returned(worker.event);
      this.busy?.delete(worker.event.kind);
      this.dismiss(worker);
      queueMicrotask(() => this.hire());
    }
    return [...this.workers].map(({ event }) => event).filter((event) => !event.settled);
  }

  private async run(): Promise<void> {
    const { signal } = this.options;
    if (signal?.aborted) return;
    await new Promise<void>((resolve) => {
      this.stop = () => {
        this.stopping = true;
        resolve();
      };
      signal?.addEventListener('abort', this.stop);
      this.supply.start();
    });
    signal?.removeEventListener('abort', this.stop);
    await this.supply.stop(this.workers.size > 0 ? new Promise((resolve) => (this.markIdle = resolve)) : undefined);
    if (this.failure) throw this.failure.error;
  }

  private hire(): void {
    if (this.supply.failure) this.halt(this.supply.failure);
    while (this.workers.size < this.concurrency) {
      const event = this.takeAny();
      if (!event) break;
      const worker = { event, startMs: this.clock.monotonic() };
      this.workers.add(worker);
      void this.work(worker);
    }
    if (!this.stopping) this.supply.feed?.topUp();
  }

  private async work(worker: Worker): Promise<void> {
    for (;;) {
      const { event } = worker;
      event.handled = true;
      try {
        await this.handler(event);
        // A dead letter is refused if it has nowhere to go, and the event must not then stay held.
        if (event.rejection) await event.rejection;
        if (!this.workers.has(worker)) return;
        if (!event.settled) event.ack();
      } catch (error) {
        if (!this.workers.has(worker)) return;
        this.fail(event, error);
      }
      const now = this.clock.monotonic();
      this.window.handled(now - worker.startMs);
      const next = this.takeAfter(event);
      worker.startMs = now;
      if (next) worker.event = next;
      else this.dismiss(worker);
      if (!this.stopping) this.supply.feed?.topUp();
      if (!next) return;
    }
  }

  private takeAfter(event: ReceivedEvent): ReceivedEvent | undefined {
    const { feed } = this.supply;
    if (feed && this.window.isExceededBy(feed.size)) feed.recallAll();
    if (!this.busy || event.kind === 0) return this.takeAny();
    const next = this.stopping ? undefined : feed?.takeParked(event.kind);
    if (!next) this.busy.delete(event.kind);
    return next ?? this.takeAny();
  }

  private takeAny(): ReceivedEvent | undefined {
    const event = this.stopping ? undefined : this.supply.feed?.takeOne(this.busy);
    if (event && this.busy && event.kind !== 0) this.busy.add(event.kind);
    return event;
  }

  private fail(event: ReceivedEvent, error: unknown): void {
    if (!event.settled || event.rejection) event.retry(messageOf(error));
    try {
      this.options.onError?.(error, event);
    } catch (thrown) {
      this.halt(thrown);
    }
  }

  private dismiss(worker: Worker): void {
    this.workers.delete(worker);
    if (this.workers.size === 0) this.markIdle();
  }

  private halt(error: unknown): void {
    this.failure ??= { error };
    this.stop();
  }
}
