import { constants, type Http2Stream } from 'node:http2';
import { type Metadata, type ServerInterceptingCallInterface as Wire, status } from '@grpc/grpc-js';
import { systemClock } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import { KiB } from '../../base/limits.js';
import { type Reader, SMALL_REPLY_BYTES } from '../../base/reply-room.js';
import { yieldThread } from '../../base/scheduler.js';
import type { RunningCall } from '../call.js';
import type { Dispatcher } from '../dispatcher.js';
import { decodeRequest, encodeReply, givesStream, type Rpc, takesStream } from '../rpc.js';
import { ArrivingRequests } from './arriving-requests.js';
import { statusOf } from './status.js';

/** Responses of one stream that may wait for the network before its handler is made to. */
const UNSENT_BYTES = 256 * KiB;
/** Counted for each response besides its size, so that empty ones cannot pile up either. */
const MESSAGE_OVERHEAD_BYTES = 256;

const OK = { code: status.OK, details: 'OK' };
const CANCELLED = new WaybillError('CANCELLED', 'The call has ended, or its caller has gone.');
const TIMED_OUT = new WaybillError('TIMED_OUT', 'The deadline of the call has passed.');

/**
 * Serves one gRPC call. It drives the call object of grpc-js itself and not the Node streams over it, which cost a
 * Duplex for each call and read 16 messages ahead, whatever their size.
 */
export class Exchange implements Reader {
  private readonly call: RunningCall;
  private finished = false;
  private closed = false;
  private halfClosed = false;
  private reader?: { resolve(message: Buffer | undefined): void; reject(error: unknown): void };
  private unsentBytes = 0;
  private onRoom?: () => void;
  private readonly arriving: ArrivingRequests;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly rpc: Rpc,
    private readonly wire: Wire,
  ) {
    this.call = dispatcher.begin();
    this.arriving = new ArrivingRequests(dispatcher.server.memory);
  }

  /** grpc-js has no way to watch a request arrive or to drop unsent replies, so this reaches for its stream. Tests watch it. */
  private get stream(): Http2Stream {
    return (this.wire as unknown as { stream: Http2Stream }).stream;
  }

  start(): void {
    let started = false;
    this.wire.start({
      onReceiveMetadata: (metadata) => {
        started = true;
        void this.run(metadata);
      },
      onReceiveMessage: (message: Buffer) => {
        this.arriving.taken(message);
        this.reader?.resolve(message);
      },
      onReceiveHalfClose: () => {
        this.halfClosed = true;
        this.reader?.resolve(undefined);
      },
      onCancel: () => this.onClosed(),
    });
    // A call that is already cancelled gets no event at all.
    if (!started) return this.dispatcher.end(this.call);
    this.stream.on('data', (chunk: Buffer) => this.onData(chunk));
  }

  /** A status would wait behind the unsent replies. */
  evict(): void {
    const { log } = this.dispatcher.server;
    const text = `A call of ${this.rpc.method.name} from ${this.call.address} was ended: it read nothing while memory was short.`;
    log.warning('READER_EVICTED', text);
    this.stream.close(constants.NGHTTP2_REFUSED_STREAM);
  }

  private async run(metadata: Metadata): Promise<void> {
    const { dispatcher, rpc, call, wire } = this;
    try {
      const connection = dispatcher.server.connections.find(wire.getConnectionInfo());
      if (!connection) throw CANCELLED;
      await dispatcher.admit(call, connection, (name) => metadata.get(name)[0]?.toString());
      const input = takesStream(rpc.method) ? this.requests() : decodeRequest(rpc, await this.onlyRequest());
      const output = dispatcher.invoke(rpc, input, call);
      if (givesStream(rpc.method)) await this.sendAll(output as AsyncIterable<unknown>);
      else this.sendOnly(encodeReply(rpc, await output));
      wire.sendStatus(OK);
    } catch (error) {
      wire.sendStatus(statusOf(dispatcher.failure(rpc, error, call)));
    }
    this.finished = true;
    dispatcher.end(call);
    // What a stream's handler left waiting is released. A unary call that was answered has not been aborted.
    if (rpc.method.methodKind !== 'unary') call.abort(CANCELLED);
  }

  private onData(chunk: Buffer): void {
    const refusal = this.closed ? undefined : this.arriving.add(chunk.length);
    if (!refusal) return;
    this.call.abort(refusal);
    this.reader?.reject(refusal);
  }

  /** grpc-js reports every end of a call as a cancellation, a normal one too. */
  private onClosed(): void {
    this.closed = true;
    this.arriving.close();
    this.dispatcher.server.replies.sent(this);
    if (this.finished) return;
    // Timers may fire a millisecond early by the wall clock.
    this.call.abort(Number(this.wire.getDeadline()) <= systemClock.now() + 1 ? TIMED_OUT : CANCELLED);
    this.reader?.reject(this.call.aborted);
  }

  private read(): Promise<Buffer | undefined> {
    return new Promise((resolve, reject) => {
      if (this.call.aborted) return reject(this.call.aborted);
      if (this.halfClosed) return resolve(undefined);
      this.reader = { resolve, reject };
      this.wire.startRead();
    });
  }

  private async onlyRequest(): Promise<Buffer> {
    const request = await this.read();
    if (request && !(await this.read())) return request;
    throw new WaybillError('INVALID_ARGUMENT', `${this.rpc.method.name} takes exactly one request message.`);
  }

  private async *requests(): AsyncGenerator<unknown> {
    const { signal } = this.call;
    signal.addEventListener('abort', () => this.reader?.reject(signal.reason));
    for (let request; (request = await this.read());) yield decodeRequest(this.rpc, request);
    // A lost connection also ends the input, and its cancellation follows within the turn.
    await yieldThread(this.dispatcher.server.environment.scheduler);
    signal.throwIfAborted();
  }

  private sendOnly(bytes: Uint8Array): void {
    if (bytes.length > SMALL_REPLY_BYTES && !this.closed) this.dispatcher.server.replies.queued(this, bytes.length);
    this.wire.sendMessage(bytes, () => undefined);
  }

  private async sendAll(replies: AsyncIterable<unknown>): Promise<void> {
    const { call, wire } = this;
    const room = this.dispatcher.server.replies;
    call.signal.addEventListener('abort', () => this.onRoom?.());
    for await (const reply of replies) {
      const bytes = encodeReply(this.rpc, reply);
      const size = bytes.length + MESSAGE_OVERHEAD_BYTES;
      this.unsentBytes += size;
      if (!this.closed) room.queued(this, size);
      wire.sendMessage(bytes, () => {
        room.sent(this, size);
        if ((this.unsentBytes -= size) < UNSENT_BYTES) this.onRoom?.();
      });
      if (this.unsentBytes >= (room.tight ? SMALL_REPLY_BYTES : UNSENT_BYTES) && !call.aborted)
        await new Promise<void>((go) => (this.onRoom = go));
      // When the server stops, a handler may still confirm what it had taken, as far as there is room.
      if (call.aborted && (call.aborted.status !== 'UNAVAILABLE' || this.unsentBytes >= UNSENT_BYTES)) break;
    }
    if (call.aborted) throw call.aborted;
  }
}
