import { Signal } from '../../base/signal.js';
import { type BatchResult, Publisher } from '../../broker/publish/publisher.js';
import { WaybillError } from '../../base/errors.js';
import { KiB, LIMITS } from '../../base/limits.js';
import { CallSession } from './call-session.js';
import { decodePublishRequest, encodePublishResponse, type RawPublishRequest } from './publish-codec.js';
import type { Call } from '../service.js';

/** What an unconfirmed request costs besides its bytes. */
const REQUEST_OVERHEAD_BYTES = 2 * KiB;

interface Unconfirmed {
  readonly result: Promise<BatchResult>;
  readonly allowPartial: boolean;
  readonly bytes: number;
}

/** Serves `EventService.PublishStream`: takes requests as they come, and answers each once it is durable. */
export class PublishStream {
  private readonly unconfirmed: Unconfirmed[] = [];
  private unconfirmedBytes = 0;
  private readonly changed = new Signal();
  /** Set when no more requests will be taken. The error comes after the responses to those that were. */
  private ended: { readonly error?: WaybillError } | undefined;
  private callSession: CallSession | undefined;

  constructor(private readonly call: Call) {}

  async *serve(requests: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    this.read(requests).then(
      () => this.end(),
      (error) => this.end(WaybillError.from(error)),
    );
    try {
      for (;;) {
        while (this.unconfirmed.length === 0 && !this.ended) await this.changed.wait();
        const oldest = this.unconfirmed.shift();
        if (!oldest) break;
        const result = await oldest.result;
        const retryable = result.refusals.find(({ error }) => error.retryable);
        if (!retryable || (oldest.allowPartial && retryable.index > 0)) yield encodePublishResponse(result);
        if (retryable) throw retryable.error;
        this.unconfirmedBytes -= oldest.bytes;
        this.changed.notify();
      }
      if (this.ended?.error) throw this.ended.error;
    } finally {
      this.end();
      this.callSession?.close(this.call);
    }
  }

  private async read(requests: AsyncIterable<Buffer>): Promise<void> {
    let publisher: Publisher | undefined;
    let stopListening = (): void => {};
    try {
      for await (const bytes of requests) {
        const request = decodePublishRequest(bytes);
        if (!publisher) {
          const { broker, session } = (this.callSession = await CallSession.of(request, this.call));
          stopListening = session.onEnd((error) => this.end(error));
          publisher = new Publisher(broker, session, request.producerId);
        }
        if (this.ended) return;
        this.callSession!.session.touch();
        this.take(publisher, request);
        while (this.unconfirmedBytes >= LIMITS.unconfirmedBytes && !this.ended) await this.changed.wait();
      }
    } finally {
      stopListening();
    }
  }

  private take(publisher: Publisher, request: RawPublishRequest): void {
    const result = publisher.publish(request);
    result.catch(() => {}); // It is awaited in its turn, unless an earlier failure ends the stream.
    const bytes = request.bytes.length + REQUEST_OVERHEAD_BYTES;
    this.unconfirmed.push({ result, allowPartial: request.allowPartial, bytes });
    this.unconfirmedBytes += bytes;
    this.changed.notify();
  }

  private end(error?: WaybillError): void {
    this.ended ??= { error };
    this.changed.notify();
  }
}
