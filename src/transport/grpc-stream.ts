import { CallCredentials, type ClientDuplexStream, Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { WaybillError } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import type { Dialer, Line } from './dialer.js';
import { type CallOptions, checkCallOptions, type RawStream, type StreamListener } from './network.js';
import { errorInDetails, errorOfCode, unreachable } from './status.js';

/** The most that is kept of a call's first requests, to send them again to another address. */
const REPLAY_BYTES = MiB;

const unchanged = (bytes: Buffer): Buffer => bytes;

/**
 * A call over gRPC. It moves to another address only while it is sure to have had no effect: when
 * no connection could be made, or a standby turned it away.
 */
export class GrpcStream implements RawStream {
  private call?: ClientDuplexStream<Buffer, Buffer>;
  private replay: Buffer[] | undefined = [];
  private replayBytes = 0;
  private movesLeft: number;
  private halfClosed = false;
  private over = false;
  private wakeWriters: (() => void)[] = [];
  private readonly deadline: number;

  constructor(
    private readonly dialer: Dialer,
    private readonly path: string,
    private readonly listener: StreamListener,
    private readonly options: CallOptions,
    /** In place of the channel's own header. */
    private readonly authorization?: string,
  ) {
    checkCallOptions(options);
    this.deadline = Date.now() + (options.timeoutMs ?? Infinity);
    this.movesLeft = dialer.addresses.length;
    options.signal?.addEventListener('abort', this.abort);
    if (options.signal?.aborted) this.abort();
    else this.start();
  }

  write(message: Uint8Array): boolean {
    const bytes = Buffer.isBuffer(message) ? message : Buffer.from(message.buffer, message.byteOffset, message.length);
    if (this.replayBytes > REPLAY_BYTES) this.replay = undefined;
    this.replay?.push(bytes);
    this.replayBytes += bytes.length;
    return this.call?.write(bytes) ?? true;
  }

  async drained(): Promise<void> {
    if (this.call?.writableNeedDrain) await new Promise<void>((resolve) => this.wakeWriters.push(resolve));
  }

  end(): void {
    this.halfClosed = true;
    this.call?.end();
  }

  pause(): void {
    this.call?.pause();
  }

  resume(): void {
    this.call?.resume();
  }

  get ended(): boolean {
    return this.over;
  }

  cancel(error = new WaybillError('CANCELLED', 'The call was cancelled.')): void {
    this.finish(error);
  }

  private readonly abort = (): void => this.cancel();

  private start(): void {
    let line: Line;
    try {
      line = this.dialer.current();
    } catch (error) {
      return this.finish(WaybillError.from(error));
    }
    const { path, deadline } = this;
    const metadata = line.metadata.clone();
    const header = this.authorization ?? this.dialer.signIn.header();
    if (typeof header === 'string') metadata.set('authorization', header);
    const credentials = header instanceof Promise ? this.awaiting(header) : undefined;
    const call = line.client.makeBidiStreamRequest(path, unchanged, unchanged, metadata, { deadline, credentials });
    this.call = call;
    let reached = false;
    this.dialer.whenConnected(line, (inTime) => {
      reached = inTime;
      if (!inTime && this.call === call) this.fail(line, unreachable(line.address, 'no answer'), false);
    });
    // gRPC reports the status while messages are still buffered, so it is kept until they have been read.
    let outcome: StatusObject;
    call.on('status', (ended: StatusObject) => (outcome = ended));
    call.on('error', () => undefined);
    call.on('drain', () => this.wake());
    call.on('data', (bytes: Buffer) => this.call === call && this.receive(bytes));
    call.on('end', () => {
      if (this.call !== call) return;
      if (outcome.code === status.OK) return this.finish();
      const told = errorInDetails(outcome);
      // A server that says UNREACHABLE speaks of a peer of its own, and the line to it is sound.
      if (told && told.reason !== 'STANDBY')
        this.finish(this.authorization ? told : this.dialer.signIn.noteFailure(told));
      else this.fail(line, told ?? errorOfCode(outcome, line.address, reached), reached);
    });
    for (const bytes of this.replay ?? []) call.write(bytes);
    if (this.halfClosed) call.end();
  }

  /** Has gRPC hold the call back, with its messages and its deadline, until there is a header. */
  private awaiting(header: Promise<string>): CallCredentials {
    header.catch((error: unknown) => this.finish(WaybillError.from(error)));
    return CallCredentials.createFromMetadataGenerator((_, done) => {
      header.then((value) => done(null, Metadata.fromHttp2Headers({ authorization: value })), done);
    });
  }

  private receive(bytes: Buffer): void {
    this.dialer.signIn.noteAnswer();
    this.replay = undefined;
    try {
      this.listener.onMessage(bytes);
    } catch (error) {
      this.finish(WaybillError.from(error));
    }
  }

  private fail(line: Line, error: WaybillError, reached: boolean): void {
    const standby = error.reason === 'STANDBY';
    if (!standby && error.reason !== 'UNREACHABLE') return this.finish(error);
    this.dialer.moveOn(line, error.metadata.active_address);
    const elsewhere = this.dialer.address !== line.address;
    if (!this.replay || (reached && !standby) || !elsewhere || this.movesLeft-- === 0) return this.finish(error);
    this.release();
    this.start();
  }

  private finish(error?: WaybillError): void {
    if (this.over) return;
    this.over = true;
    this.replay = undefined;
    this.release();
    this.options.signal?.removeEventListener('abort', this.abort);
    queueMicrotask(() => this.listener.onEnd(error));
  }

  private release(): void {
    this.call?.cancel();
    this.call?.resume();
    this.call = undefined;
    this.wake();
  }

  private wake(): void {
    for (const resolve of this.wakeWriters.splice(0)) resolve();
  }
}
