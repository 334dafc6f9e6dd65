import { hasReason, WaybillError } from '../base/errors.js';
import type { WaybillClient } from './client.js';
import type { ConsumeOptions, Consumer } from './consumer.js';
import type { ReceivedEvent } from './received-event.js';

/** `prefetch` counts for each member. */
export type ClusterConsumeOptions = Pick<ConsumeOptions, 'prefetch' | 'signal'>;

/** The events of all members, for one `for await`. Members with events take turns, and each keeps its own order. */
export class ClusterConsumer implements AsyncIterable<ReceivedEvent> {
  /** In the order of their turns. */
  private readonly consumers = new Set<Consumer>();
  /** Those that had no event, and will say when they may have one. */
  private readonly awaited = new Set<Consumer>();
  private failure?: WaybillError;
  private closing?: Promise<void>;
  private wake = (): void => {};

  constructor(
    private readonly options: ClusterConsumeOptions,
    private readonly onClose: () => void,
  ) {}

  /** Takes in a member, also while the loop runs. */
  add(client: WaybillClient): void {
    this.consumers.add(client.consume({ prefetch: this.options.prefetch }));
    this.wake();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ReceivedEvent, void> {
    const { signal } = this.options;
    const stop = (): void => void this.close();
    signal?.addEventListener('abort', stop);
    try {
      if (signal?.aborted) return;
      while (!this.closing) {
        if (this.failure) throw this.failure;
        const event = this.poll();
        if (event) yield event;
        else await new Promise<void>((resolve) => (this.wake = resolve));
      }
    } finally {
      signal?.removeEventListener('abort', stop);
      await this.close();
    }
  }

  /** Ends the loop. Resolves once the events fetched ahead are back. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  /** No event is taken ahead of its turn, or it could pass one of its key that is given back meanwhile. */
  private poll(): ReceivedEvent | undefined {
    for (const consumer of this.consumers) {
      if (this.awaited.has(consumer)) continue;
      const event = consumer.poll();
      if (event) {
        this.consumers.delete(consumer);
        this.consumers.add(consumer);
        return event;
      }
      this.awaited.add(consumer);
      consumer.changed().then(
        (goesOn) => goesOn && this.awaited.delete(consumer) && this.wake(),
        (error: unknown) => this.lost(consumer, WaybillError.from(error)),
      );
    }
    return undefined;
  }

  /** An operator who ends the session on one member has not ended it on the others. */
  private lost(consumer: Consumer, error: WaybillError): void {
    this.consumers.delete(consumer);
    if (this.consumers.size === 0 || !hasReason(error, 'SESSION_ENDED')) this.failure = error;
    this.wake();
  }

  private async shutDown(): Promise<void> {
    this.wake();
    this.onClose();
    await Promise.all([...this.consumers].map((consumer) => consumer.close()));
  }
}
