import type { StatusObject } from '@grpc/grpc-js';
import type { Connection } from './connection.js';
import { type CallOptions, errorInDetails, type RawStream, type StreamListener, WaybillError } from './product.js';

/** Calls with one request that last as long as their caller likes. */
const LASTING = /\/(Hold|Watch|Follow)/;
const END = Symbol('end');

/** The caller's end of a call. */
export class Call implements RawStream {
  readonly wire: Wire;
  readonly lasting: boolean;
  ended = false;
  halfClosed = false;
  /** Whether the server will do nothing more for it. */
  isServed = false;
  private paused = false;
  private readonly inbox: (() => void)[] = [];
  private readonly onServed: (() => void)[] = [];
  private readonly cancelTimeout: (() => void) | undefined;

  constructor(
    readonly connection: Connection,
    readonly path: string,
    private readonly listener: StreamListener,
    private readonly options: CallOptions,
  ) {
    const wire = (this.wire = new Wire(this));
    const { signal, timeoutMs } = options;
    this.lasting = LASTING.test(path);
    this.isServed = !connection.serverOpen;
    connection.calls.add(this);
    connection.toServer(() => connection.server!.serve(path, wire));
    if (timeoutMs !== undefined) {
      const timeOut = (): void => this.cancel(new WaybillError('TIMED_OUT', 'The server did not answer in time.'));
      this.cancelTimeout = connection.network.loop.after(timeoutMs, () => connection.callerOpen && timeOut());
    }
    signal?.addEventListener('abort', this.abort);
    if (signal?.aborted) this.abort();
  }

  write(message: Uint8Array): boolean {
    const bytes = Buffer.from(message);
    if (!this.ended) this.connection.toServer(() => this.wire.receive(bytes));
    return true;
  }

  drained(): Promise<void> {
    return Promise.resolve();
  }

  end(): void {
    this.halfClosed = true;
    if (!this.ended) this.connection.toServer(() => this.wire.receive(END));
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    if (this.inbox.length > 0) queueMicrotask(() => this.flow());
  }

  cancel(error?: WaybillError): void {
    if (this.ended) return;
    this.connection.toServer(() => this.wire.cancel());
    this.finish(error ?? new WaybillError('CANCELLED', 'The call was cancelled.'));
  }

  served(): Promise<void> {
    return this.isServed ? Promise.resolve() : new Promise((resolve) => this.onServed.push(resolve));
  }

  markServed(): void {
    this.isServed = true;
    for (const resolve of this.onServed.splice(0)) resolve();
    if (this.ended) this.connection.tidy();
  }

  /** @param onRead Tells the server that there is room for more. */
  receiveMessage(bytes: Buffer, onRead: () => void): void {
    this.inbox.push(() => {
      onRead();
      try {
        this.listener.onMessage(bytes);
      } catch (error) {
        this.cancel(WaybillError.from(error));
      }
    });
    this.flow();
  }

  receiveStatus(error: WaybillError | undefined): void {
    this.inbox.push(() => this.finish(error));
    this.flow();
  }

  private readonly abort = (): void => this.cancel();

  private flow(): void {
    while (!this.paused && !this.ended && this.inbox.length > 0) this.inbox.shift()!();
  }

  private finish(error: WaybillError | undefined): void {
    this.ended = true;
    this.cancelTimeout?.();
    this.options.signal?.removeEventListener('abort', this.abort);
    this.connection.tidy();
    queueMicrotask(() => this.listener.onEnd(error));
  }
}

interface Handler {
  onReceiveMetadata(metadata: { get(name: string): string[] }): void;
  onReceiveMessage(message: Buffer): void;
  onReceiveHalfClose(): void;
  onCancel(): void;
}

/** The server's end of a call, in the shape that grpc-js gives it. */
export class Wire {
  private handler: Handler | undefined;
  private readonly requests: (Buffer | typeof END)[] = [];
  private reading = false;
  private over = false;

  /** What the server resets to be rid of a caller that does not read. */
  readonly stream = {
    /** Requests arrive whole, so there are no frames to hear of. */
    on: (): void => {},
    close: (): void => {
      const { call } = this;
      call.connection.toCaller(() => call.cancel(new WaybillError('UNREACHABLE', 'The server reset the stream.')));
      this.cancel();
    },
  };

  constructor(private readonly call: Call) {}

  start(handler: Handler): void {
    this.handler = handler;
    handler.onReceiveMetadata({ get: () => [] });
  }

  getConnectionInfo(): Connection['ends'] {
    return this.call.connection.ends;
  }

  getDeadline(): number {
    return Infinity;
  }

  startRead(): void {
    const request = this.requests.shift();
    this.reading = request === undefined;
    if (request === END) this.handler!.onReceiveHalfClose();
    else if (request) this.handler!.onReceiveMessage(request);
  }

  sendMessage(message: Uint8Array, onSent: () => void): void {
    if (this.over) return;
    const { connection, path } = this.call;
    const { weather, dice } = connection.network;
    const bytes = Buffer.from(message);
    weather.onReply(bytes);
    if (weather.losesReply(path, connection.to)) connection.sever(dice.scale(1, 300), dice.scale(1, 1000));
    connection.toCaller(() => this.call.receiveMessage(bytes, onSent));
  }

  sendStatus(status: StatusObject): void {
    const { call } = this;
    const error = status.code ? errorInDetails(status) : undefined;
    call.connection.network.weather.onReply(error?.reason ?? 'OK');
    if (!this.over) call.connection.toCaller(() => call.receiveStatus(error));
    this.over = true;
    // grpc-js reports every end as a cancellation.
    queueMicrotask(() => this.handler?.onCancel());
    call.markServed();
  }

  receive(request: Buffer | typeof END): void {
    this.requests.push(request);
    if (this.reading && !this.over) this.startRead();
  }

  cancel(): void {
    if (this.over) return;
    this.over = true;
    if (this.handler) this.handler.onCancel();
    else this.call.markServed();
  }
}
