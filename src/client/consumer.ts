import { hasReason, type WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { Feed } from './feed.js';
import { checkRange, type Inbox } from './inbox.js';
import type { ReceivedEvent } from './received-event.js';

export interface ConsumeOptions {
  /** How many events to fetch ahead. Lower it where sessions share slow work, or the group sets a deadline. */
  readonly prefetch?: number;
  /** Ends the loop after so many events. No more than that are fetched. */
  readonly limit?: number;
  /** Ends the loop once it has waited this long for an event. */
  readonly idleMs?: number;
  /** Ends the loop. */
  readonly signal?: AbortSignal;
}

/**
 * A client's events, for one `for await`. It starts with the loop and goes on through reconnections. However the loop
 * ends, the events that were fetched ahead go back to the queue. Those that it handed out can still be settled.
 */
export class Consumer implements AsyncIterable<ReceivedEvent> {
  private feed?: Feed;
  private left: number;
  private readonly prefetch: number;
  private started = false;
  private failure?: WaybillError;
  private closing?: Promise<void>;
  private readonly waiters: (() => void)[] = [];

  constructor(
    private readonly inbox: Inbox,
    private readonly options: ConsumeOptions,
    private readonly onClose: () => void,
  ) {
    this.left = options.limit ?? Infinity;
    this.prefetch = options.prefetch ?? LIMITS.sdkPrefetchEvents;
    checkRange('prefetch', this.prefetch, 1, LIMITS.heldEvents);
    if (this.left !== Infinity) checkRange('limit', this.left, 0, Number.MAX_SAFE_INTEGER);
    if (options.idleMs !== undefined) checkRange('idleMs', options.idleMs, 1, LIMITS.delayMs);
  }

  [Symbol.asyncIterator](): AsyncIterator<ReceivedEvent, undefined> {
    return this.iterate(() => {
      const event = this.feed?.takeOne();
      if (event) this.left--;
      return event;
    });
  }

  /** The same events, as many at a time as have come together. */
  batches(): AsyncIterable<ReceivedEvent[]> {
    const take = (): ReceivedEvent[] | undefined => {
      const events = this.feed?.takeBatch();
      if (events) this.left -= events.length;
      return events;
    };
    return { [Symbol.asyncIterator]: () => this.iterate(take) };
  }

  /** Ends the loop. Resolves once the events fetched ahead are back, and earlier acknowledgements have their answer. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  /** Written out, since a generator would cost several promises an event. */
  private iterate<T>(take: () => T | undefined): AsyncIterator<T, undefined> {
    return {
      next: () => {
        const value = take();
        return value ? Promise.resolve({ value, done: false }) : this.waitFor(take);
      },
      return: () => this.close().then(() => ({ value: undefined, done: true })),
    };
  }

  private async waitFor<T>(take: () => T | undefined): Promise<IteratorResult<T, undefined>> {
    if (!this.started && !this.closing) this.start();
    const { idleMs } = this.options;
    const cancelIdle = idleMs ? this.stopWhenIdle(idleMs) : undefined;
    try {
      while (!this.closing && !this.failure && this.left > 0) {
        await new Promise<void>((resolve) => this.waiters.push(resolve));
        const value = take();
        if (value) return { value, done: false };
      }
    } finally {
      cancelIdle?.();
    }
    await this.close();
    if (this.failure) throw this.failure;
    return { value: undefined, done: true };
  }

  /** Returns a function that calls it off. */
  private stopWhenIdle(idleMs: number): () => void {
    const { scheduler } = this.inbox.session.channel.environment;
    const look = (): void => (this.feed?.busy ? void (cancel = scheduler.after(idleMs, look)) : this.stop());
    let cancel = scheduler.after(idleMs, look);
    return () => cancel();
  }

  private start(): void {
    this.started = true;
    if (this.options.signal?.aborted) return this.stop();
    this.options.signal?.addEventListener('abort', this.stop);
    this.inbox.session.on('state', this.follow);
    this.follow();
  }

  private readonly stop = (): void => void this.close();

  private readonly follow = (): void => {
    const { session } = this.inbox;
    this.feed?.abandon();
    this.feed = undefined;
    if (session.state === 'closed') this.failure = session.failure();
    if (session.state !== 'connected') return this.wake();
    const feed: Feed = new Feed(this.inbox, this.prefetch, this.left, (error) => {
      if (this.feed !== feed) return;
      // The session deals with what may pass, and with its own end.
      if (error && !error.retryable && !hasReason(error, 'SESSION_ENDED', 'SESSION_NOT_FOUND')) this.failure = error;
      this.wake();
    });
    this.feed = feed;
  };

  private wake(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
  }

  private async shutDown(): Promise<void> {
    const { feed } = this;
    this.feed = undefined;
    this.inbox.session.off('state', this.follow);
    this.options.signal?.removeEventListener('abort', this.stop);
    this.wake();
    await feed?.drain();
    this.onClose();
  }
}
