import { hasReason, WaybillError } from '../base/errors.js';
import type { WaybillClient } from './client.js';
import type { ConsumeOptions, Consumer } from './consumer.js';
import type { ReceivedEvent } from './received-event.js';

/** `prefetch` counts for each member. */
export type ClusterConsumeOptions = Pick<ConsumeOptions, 'prefetch' | 'signal'>;

/** The events of all members, for one `for await`. Members with events take turns, and each keeps its own order. */
export class ClusterConsumer implements AsyncIterable<ReceivedEvent> {
  private readonly consumers = new Set<Consumer>();
  /** At most one event of each member, with what asks that member for its next. */
  private readonly ready: { event: ReceivedEvent; pull(): void }[] = [];
  private readonly waiting: (() => void)[] = [];
  private started = false;
  private failure?: WaybillError;
  private closing?: Promise<void>;
  private wake = (): void => {};

  constructor(
    private readonly options: ClusterConsumeOptions,
    private readonly onClose: () => void,
  ) {}

  /** Takes in a member, also while the loop runs. */
  add(client: WaybillClient): void {
    const consumer = client.consume({ prefetch: this.options.prefetch });
    const events = consumer[Symbol.asyncIterator]();
    const pull = (): void =>
      void events.next().then(
        ({ done, value: event }) => {
          if (done) return;
          if (this.closing) event.giveBack({ unseen: true });
          else this.ready.push({ event, pull });
          this.wake();
        },
        (error: unknown) => this.lost(consumer, WaybillError.from(error)),
      );
    this.consumers.add(consumer);
    if (this.started) pull();
    else this.waiting.push(pull);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ReceivedEvent, void> {
    const { signal } = this.options;
    const stop = (): void => void this.close();
    signal?.addEventListener('abort', stop);
    this.started = true;
    try {
      if (signal?.aborted) return;
      for (const pull of this.waiting.splice(0)) pull();
      while (!this.closing) {
        if (this.failure) throw this.failure;
        const next = this.ready.shift();
        next?.pull();
        if (next) yield next.event;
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

  /** An operator who ends the session on one member has not ended it on the others. */
  private lost(consumer: Consumer, error: WaybillError): void {
    this.consumers.delete(consumer);
    if (this.consumers.size === 0 || !hasReason(error, 'SESSION_ENDED')) this.failure = error;
    this.wake();
  }

  private async shutDown(): Promise<void> {
    for (const { event } of this.ready.splice(0)) event.giveBack({ unseen: true });
    this.wake();
    this.onClose();
    await Promise.all([...this.consumers].map((consumer) => consumer.close()));
  }
}
