import type { WaybillError } from './errors.js';
import { Signal } from './signal.js';

/** The replies of a stream that is read ahead of them, so that its requests share commits. They leave in order. */
export class ReplyPipeline<Reply> {
  private readonly pending: { readonly reply: Promise<Reply>; readonly weight: number }[] = [];
  private weight = 0;
  private outcome: { readonly error?: WaybillError } | undefined;
  private readonly changed = new Signal();

  /** @param maxWeight Of the replies that are not yet sent, at which the stream stops being read. */
  constructor(private readonly maxWeight: number) {}

  /** Whether no more requests are to be taken. */
  get ended(): boolean {
    return this.outcome !== undefined;
  }

  get full(): boolean {
    return this.weight >= this.maxWeight && !this.ended;
  }

  add(reply: Promise<Reply>, weight = 1): void {
    reply.catch(() => {}); // It is awaited in its turn, unless an earlier failure ends the stream.
    this.pending.push({ reply, weight });
    this.weight += weight;
    this.changed.notify();
  }

  async untilRoom(): Promise<void> {
    while (this.full) await this.changed.wait();
  }

  /** The error comes after the replies that are pending. Only the first call counts. */
  end(error?: WaybillError): void {
    this.outcome ??= { error };
    this.changed.notify();
  }

  async *replies(): AsyncGenerator<Reply> {
    while (this.pending.length > 0 || !this.outcome) {
      const oldest = this.pending.shift();
      if (!oldest) await this.changed.wait();
      else {
        yield await oldest.reply;
        this.weight -= oldest.weight;
        this.changed.notify();
      }
    }
    if (this.outcome.error) throw this.outcome.error;
  }
}
