import { WaybillError } from '../../base/errors.js';
import { KiB, LIMITS } from '../../base/limits.js';
import { ReplyPipeline } from '../../base/reply-pipeline.js';
import { yieldThread } from '../../base/scheduler.js';
import { type BatchResult, Publisher } from '../../broker/publish/publisher.js';
import type { Call } from '../service.js';
import { CallSession } from './call-session.js';
import { decodePublishRequest, encodePublishResponse, type RawPublishRequest } from './publish-codec.js';

/** What an unconfirmed request costs besides its bytes. */
const REQUEST_OVERHEAD_BYTES = 2 * KiB;
/** A larger request lets the I/O that is ready go first, or syncs, replies and consumers would all wait for its routing. */
const YIELDING_BYTES = 8 * KiB;

interface Published {
  readonly result: BatchResult;
  readonly allowPartial: boolean;
}

/** Serves `EventService.PublishStream`: takes requests as they come, and answers each once it is durable. */
export class PublishStream {
  private readonly unconfirmed = new ReplyPipeline<Published>(LIMITS.unconfirmedBytes);
  private callSession: CallSession | undefined;

  constructor(private readonly call: Call) {}

  async *serve(requests: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    this.read(requests).then(
      () => this.unconfirmed.end(),
      (error) => this.unconfirmed.end(WaybillError.from(error)),
    );
    try {
      for await (const { result, allowPartial } of this.unconfirmed.replies()) {
        const retryable = result.refusals.find(({ error }) => error.retryable);
        if (!retryable || (allowPartial && retryable.index > 0)) yield encodePublishResponse(result);
        if (retryable) throw retryable.error;
      }
    } finally {
      this.unconfirmed.end();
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
          stopListening = session.onEnd((error) => this.unconfirmed.end(error));
          publisher = new Publisher(broker, session, request.producerId);
        }
        if (bytes.length > YIELDING_BYTES) await yieldThread(this.call.server.environment.scheduler);
        if (this.unconfirmed.ended) return;
        this.callSession!.session.touch();
        this.take(publisher, request);
        if (this.unconfirmed.full) await this.unconfirmed.untilRoom();
      }
    } finally {
      stopListening();
    }
  }

  private take(publisher: Publisher, request: RawPublishRequest): void {
    const { allowPartial, bytes } = request;
    const published = publisher.publish(request).then((result) => ({ result, allowPartial }));
    this.unconfirmed.add(published, bytes.length + REQUEST_OVERHEAD_BYTES);
  }
}
