import { LIMITS } from '../base/limits.js';
import { checkRange, type Inbox } from './inbox.js';
import type { ReceivedEvent } from './received-event.js';
import { Supply } from './supply.js';

export interface ConsumeOptions {
  /** How many events to fetch ahead. Lower it where sessions share slow work. */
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
  private readonly demand: { readonly room: number; left: number; readonly maxPerKey: 0 };
  private readonly supply: Supply;
  private started = false;
  private closing?: Promise<void>;
  private readonly waiters: (() => void)[] = [];

  constructor(
    private readonly inbox: Inbox,
    private readonly options: ConsumeOptions,
    private readonly onClose: () => void,
  ) {
    const { prefetch = LIMITS.sdkPrefetchEvents, limit = Infinity } = options;
    checkRange('prefetch', prefetch, 1, LIMITS.heldEvents);
    if (limit !== Infinity) checkRange('limit', limit, 0, Number.MAX_SAFE_INTEGER);
    if (options.idleMs !== undefined) checkRange('idleMs', options.idleMs, 1, LIMITS.delayMs);
    this.demand = { room: prefetch, left: limit, maxPerKey: 0 };
    this.supply = new Supply(inbox, this.demand, () => this.wake());
  }

  [Symbol.asyncIterator](): AsyncIterator<ReceivedEvent, undefined> {
    return this.iterate(this.poll);
  }

  /** The same events, as many at a time as have come together. */
  batches(): AsyncIterable<ReceivedEvent[]> {
    const take = (): ReceivedEvent[] | undefined => {
      const { feed } = this.supply;
      const events = feed?.takeBatch();
      if (events) this.demand.left -= events.length;
      feed?.topUp();
      return events;
    };
    return { [Symbol.asyncIterator]: () => this.iterate(take) };
  }

  /** Ends the loop. Resolves once the events fetched ahead are back, and earlier acknowledgements have their answer. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  /** @internal The next event, if one is at hand. */
  readonly poll = (): ReceivedEvent | undefined => {
    const { feed } = this.supply;
    const event = feed?.takeOne();
    if (event) this.demand.left--;
    feed?.topUp();
    return event;
  };

  /** @internal Resolves when `poll` is worth another try, and with false once the loop is over. */
  async changed(): Promise<boolean> {
    if (!this.started && !this.closing) this.start();
    if (!this.closing && !this.supply.failure && this.demand.left > 0) {
      await new Promise<void>((resolve) => this.waiters.push(resolve));
      return true;
    }
    await this.close();
    if (this.supply.failure) throw this.supply.failure;
    return false;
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
    const { idleMs } = this.options;
    const cancelIdle = idleMs ? this.stopWhenIdle(idleMs) : undefined;
    try {
      while (await this.changed()) {
        const value = take();
        if (value) return { value, done: false };
      }
      return { value: undefined, done: true };
    } finally {
      cancelIdle?.();
    }
  }

  /** Returns a function that calls it off. */
  private stopWhenIdle(idleMs: number): () => void {
    const { scheduler } = this.inbox.session.channel.environment;
    const look = (): void => (this.supply.feed?.busy ? void (cancel = scheduler.after(idleMs, look)) : this.stop());
    let cancel = scheduler.after(idleMs, look);
    return () => cancel();
  }

  private start(): void {
    this.started = true;
    if (this.options.signal?.aborted) return this.stop();
    this.options.signal?.addEventListener('abort', this.stop);
    this.supply.start();
  }

  private readonly stop = (): void => void this.close();

  private wake(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
  }

  private async shutDown(): Promise<void> {
    this.options.signal?.removeEventListener('abort', this.stop);
    this.wake();
    await this.supply.stop();
    this.onClose();
  }
}
