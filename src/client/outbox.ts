import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { hasReason, WaybillError } from '../base/errors.js';
import { Backoff } from '../transport/backoff.js';
import type { RawStream } from '../transport/network.js';
import { WireWriter } from '../base/wire.js';
import { type PublishBatch, readResult } from './publish-batch.js';
import type { Session } from './session.js';

const [SESSION, PRODUCER_ID] = [2, 7];

/**
 * The batches that await confirmation, oldest first. After any failure that may pass they are all sent again, in order
 * and under the same sequence numbers, until `retryForMs` has gone by without a confirmation.
 */
export class Outbox {
  bytes = 0;
  private readonly batches: PublishBatch[] = [];
  private stream?: RawStream;
  private ended?: Promise<void>;
  /** The batches on the stream that await confirmation, and the bytes that it has carried in all. */
  private sent = 0;
  private written = 0;
  /** The most that one stream is given, once a proxy has refused more. */
  private streamBytes = Infinity;
  /** Set during the pause between two attempts. */
  private cancelPause?: () => void;
  /** When the failures since the last confirmation began. */
  private failingSinceMs?: number;
  private readonly backoff: Backoff;

  /** @param onShrink Called when batches have left, with the error if they were all given up. */
  constructor(
    private readonly session: Session,
    private readonly producerId: string,
    private readonly retryForMs: number,
    private readonly onShrink: (failure?: WaybillError) => void,
  ) {
    this.backoff = new Backoff(session.channel.environment, 20, 1000);
    session.on('state', () => {
      this.hangUp();
      this.resume();
    });
  }

  get length(): number {
    return this.batches.length;
  }

  get newest(): PublishBatch | undefined {
    return this.batches.at(-1);
  }

  send(batch: PublishBatch): void {
    this.batches.push(batch);
    this.bytes += batch.size;
    if (this.stream) this.pump();
    else if (!this.cancelPause) this.resume();
  }

  /** Ends its stream, if that is idle, and resolves when the server has too. */
  async end(): Promise<void> {
    if (!this.stream || this.batches.length > 0) return;
    this.stream.end();
    await this.ended;
  }

  private resume(): void {
    const { session } = this;
    this.cancelPause = undefined;
    if (session.state === 'closed') return this.giveUp(session.failure());
    if (this.batches.length === 0) return;
    if (session.state === 'reconnecting') return this.retry(session.failure());
    try {
      // The session may have been opened again on an older server.
      for (const { needed } of this.batches) session.require(needed);
    } catch (error) {
      return this.giveUp(WaybillError.from(error));
    }
    let markEnded: () => void;
    this.ended = new Promise((resolve) => (markEnded = resolve));
    const stream = session.channel.open(EventService.method.publishStream, {
      onMessage: (response) => this.confirm(response),
      onEnd: (error) => {
        markEnded();
        if (this.stream === stream) this.broke(error ?? new WaybillError('UNREACHABLE', 'The stream was ended.'));
      },
    });
    this.stream = stream;
    while (this.batches[0].size > this.streamBytes && this.batches[0].divisible) {
      const [whole] = this.batches;
      this.bytes -= whole.size;
      this.batches.unshift(whole.splitOff());
      this.bytes += whole.size + this.batches[0].size;
    }
    const opening = new WireWriter().string(SESSION, session.token).string(PRODUCER_ID, this.producerId);
    stream.write(opening.raw(this.batches[0].request).finish());
    this.sent = 1;
    this.written = this.batches[0].size;
    this.pump();
  }

  /** Writes the batches that the stream has room for, and goes on with a new one when all on it are confirmed. */
  private pump(): void {
    for (; this.stream && this.sent < this.batches.length; this.sent++) {
      const { size, request } = this.batches[this.sent];
      if (this.written + size > this.streamBytes) {
        if (this.sent > 0) return;
        this.stream.end();
        this.stream = undefined;
        return this.resume();
      }
      this.written += size;
      this.stream.write(request);
    }
  }

  private confirm(response: Buffer): void {
    const [batch] = this.batches;
    const { count, size } = batch;
    const refusal = batch.confirm(readResult(response));
    this.bytes -= size - batch.size;
    if (batch.count < count) this.advance();
    if (refusal) this.broke(refusal);
    else this.pump();
  }

  /** Some events have had their answer. */
  private advance(): void {
    if (this.batches[0].count === 0) {
      this.bytes -= this.batches.shift()!.size;
      this.sent--;
    }
    this.failingSinceMs = undefined;
    this.backoff.reset();
    this.onShrink();
  }

  private broke(error: WaybillError): void {
    this.hangUp();
    if (this.batches.length === 0) return;
    const [first] = this.batches;
    const tooLarge = error.metadata.http_status === '413';
    const hopeless = tooLarge && this.written <= first.size && !first.divisible;
    if (tooLarge && !hopeless) this.streamBytes = Math.min(this.streamBytes, this.written / 2);
    if (!hopeless && (error.retryable || hasReason(error, 'SESSION_ENDED', 'SESSION_NOT_FOUND')))
      return this.retry(error);
    first.fail(hopeless ? new WaybillError('LIMIT_EXCEEDED', error.message, error.metadata) : error);
    this.advance();
    if (!this.stream && !this.cancelPause) this.resume();
  }

  /** Time runs out only here, between attempts, so that an event which is reported as refused is not on its way. */
  private retry(failure: WaybillError): void {
    const { clock, scheduler } = this.session.channel.environment;
    const leftMs = (this.failingSinceMs ??= clock.monotonic()) + this.retryForMs - clock.monotonic();
    if (leftMs <= 0) this.giveUp(failure);
    else this.cancelPause = scheduler.after(Math.min(this.backoff.nextMs(), leftMs), () => this.resume());
  }

  /** All fail together: to send later events once earlier ones have failed would break their order. */
  private giveUp(error: WaybillError): void {
    for (const batch of this.batches.splice(0)) batch.fail(error);
    this.bytes = 0;
    this.failingSinceMs = undefined;
    this.onShrink(error);
  }

  private hangUp(): void {
    this.cancelPause?.();
    this.cancelPause = undefined;
    this.stream?.cancel();
    this.stream = undefined;
  }
}
