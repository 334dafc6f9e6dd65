import { create, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { Ordering } from '../../gen/ts/waybill/v1/client_pb.js';
import { ConsumeRequestSchema, ConsumeResponseSchema, EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { RawStream } from '../transport/network.js';
import { errorOfReason } from '../transport/status.js';
import { varintSize, WireWriter } from '../base/wire.js';
import type { Session } from './session.js';

const [SESSION, ACKNOWLEDGE, REPORT_LOSSES] = [2, 7, 12];

/** Whoever has fetched events ahead under the same token. */
export interface SettlerListener {
  /** The program has settled an event, or extended it. */
  settled(event: object): void;
  /** An event has gone back to its queue, so later ones of its kind must not come before it. */
  returned(event: { readonly kind: number }): void;
  /** The server has taken events from the session. */
  lost(): void;
}

/** One ConsumeRequest, and what the server made of it. */
class Request {
  readonly acknowledged: number[] = [];
  refusals?: Map<number, WaybillError>;
  failure?: WaybillError;
  finish!: () => void;
  readonly finished = new Promise<void>((resolve) => (this.finish = resolve));
}

/**
 * Await it to know that the Broker has made it final, or ignore it: an event whose settling failed comes again. It is not
 * a promise, so that ignoring it costs next to nothing and leaves no unhandled rejection.
 */
export class Settlement implements PromiseLike<void> {
  constructor(
    private readonly request: Request,
    private readonly receipt: number,
  ) {}

  then<A = void, B = never>(
    onFinal?: (() => A | PromiseLike<A>) | null,
    onFailure?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const { request } = this;
    const checked = request.finished.then(() => {
      const error = request.failure ?? request.refusals?.get(this.receipt);
      if (error) throw error;
    });
    return checked.then(onFinal, onFailure);
  }

  catch<B>(onFailure: (error: unknown) => B | PromiseLike<B>): Promise<void | B> {
    return this.then(undefined, onFailure);
  }
}

/** A ConsumeRequest that acknowledges events. */
export function encodeAcknowledgements(receipts: readonly number[]): Buffer {
  let size = 0;
  for (const receipt of receipts) size += varintSize(receipt);
  const writer = new WireWriter(size + 16).header(ACKNOWLEDGE, size);
  for (const receipt of receipts) writer.varint(receipt);
  return writer.finish();
}

/**
 * Settles the events that were received under one token. It has a stream of its own, so that a confirmation never waits
 * behind events that nobody reads.
 *
 * Each event is named, although the API can acknowledge all up to one: after a missed deadline that one may have come
 * again, behind events that the program has not seen yet.
 */
export class Settler {
  readonly token: string;
  readonly listeners = new Set<SettlerListener>();
  /** The client's, as a stream has said. A server that does not say is taken to have the one that the program asked for. */
  ordering: Ordering;
  private stream?: RawStream;
  private open?: Request;
  private readonly sent: Request[] = [];
  private confirmed = 0;
  private stale?: Request;
  private markClosed?: () => void;

  constructor(readonly session: Session) {
    this.token = session.token;
    this.ordering = session.request.ordering ?? Ordering.BY_KEY;
  }

  /** The acknowledgements of one turn of the event loop travel together. */
  acknowledge(receipt: number): Settlement {
    if (this.stale) return new Settlement(this.stale, receipt);
    if (!this.open) process.nextTick(this.sendAcknowledgements);
    const request = (this.open ??= new Request());
    if (request.acknowledged.push(receipt) === LIMITS.batchEvents) this.sendAcknowledgements();
    return new Settlement(request, receipt);
  }

  /** Gives back or extends, in a request of its own, so that a refusal cannot be taken for another call's. */
  settle(receipt: number, content: MessageInitShape<typeof ConsumeRequestSchema>): Settlement {
    if (this.stale) return new Settlement(this.stale, receipt);
    const bytes = toBinary(ConsumeRequestSchema, create(ConsumeRequestSchema, content));
    this.sendAcknowledgements();
    const request = new Request();
    this.send(request, bytes);
    return new Settlement(request, receipt);
  }

  /** Opens its stream, which is where the server tells of losses. */
  listenForLosses(): void {
    if (!this.stream) this.settle(0, {});
  }

  /** Resolves once all that was settled so far has its answer. */
  async flush(): Promise<void> {
    await (this.open ?? this.sent.at(-1))?.finished;
  }

  /** Ends its stream before the session is closed, and resolves when the server has confirmed all, and done so too. */
  close(): Promise<void> {
    const { stream } = this;
    if (!stream || stream.ended) return Promise.resolve();
    this.sendAcknowledgements();
    this.refuseFromNow(this.session.failure());
    stream.end();
    return new Promise((resolve) => (this.markClosed = resolve));
  }

  /** The session is over. What had no answer may or may not have taken effect. */
  end(cause: WaybillError): void {
    this.refuseFromNow(cause);
    for (const request of [...this.sent.splice(0), ...(this.open ? [this.open] : [])]) {
      request.failure = cause;
      request.finish();
    }
    this.open = undefined;
    this.stream?.cancel();
  }

  private refuseFromNow(cause: WaybillError): void {
    if (this.stale) return;
    this.stale = new Request();
    const message = `The session that received the event has ended, so it cannot be settled. It will come again. ${cause.message}`;
    this.stale.failure = new WaybillError('EVENT_NOT_HELD', message, {}, { cause });
    this.stale.finish();
  }

  private readonly sendAcknowledgements = (): void => {
    const request = this.open;
    this.open = undefined;
    if (request) this.send(request, encodeAcknowledgements(request.acknowledged));
  };

  private send(request: Request, bytes: Uint8Array): void {
    this.sent.push(request);
    if (this.stream) return void this.stream.write(bytes);
    this.stream = this.session.channel.open(EventService.method.consume, {
      onMessage: (response) => this.confirm(response),
      onEnd: (error = new WaybillError('UNREACHABLE', 'The stream was ended.')) => {
        this.end(error);
        if (this.markClosed) this.markClosed();
        else this.session.replace(this.token, error);
      },
    });
    this.stream.write(new WireWriter().string(SESSION, this.token).number(REPORT_LOSSES, 1).raw(bytes).finish());
  }

  private confirm(response: Buffer): void {
    const { confirmedRequests, refusals, lost } = fromBinary(ConsumeResponseSchema, response);
    if (lost.length > 0) for (const listener of this.listeners) listener.lost();
    for (const { request: number, receipt, reason, message } of refusals) {
      const request = this.sent[Number(number) - this.confirmed - 1];
      (request.refusals ??= new Map()).set(Number(receipt), errorOfReason(reason, message));
    }
    for (; this.confirmed < confirmedRequests; this.confirmed++) this.sent.shift()?.finish();
  }
}
