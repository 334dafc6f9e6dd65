import { CallCredentials, type ClientDuplexStream, Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { LONGEST_TIMEOUT_MS, systemClock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { MiB } from '../base/limits.js';
import type { Dialer, Line } from './dialer.js';
import { nudge } from './http2-sessions.js';
import { type CallOptions, checkCallOptions, type RawStream, type StreamListener } from './network.js';
import { errorInDetails, errorOfCode, errorOfProxy, timedOut, unreachable } from './status.js';

/** The most that is kept of a call's first requests, to send them again to another address. */
const REPLAY_BYTES = MiB;

/** How often a call starts again because its connection had begun to close, and did not take it. */
const REFUSALS = 3;

const unchanged = (bytes: Buffer): Buffer => bytes;

/**
 * A call over gRPC. It moves to another address only while it is sure to have had no effect: when
 * no connection could be made, or a standby turned it away.
 */
export class GrpcStream implements RawStream {
  private call?: ClientDuplexStream<Buffer, Buffer>;
  /** The connection of the call, until that has its status. */
  private line?: Line;
  private refusalsLeft = REFUSALS;
  private cancelTimer?: () => void;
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
    const timeoutMs = options.timeoutMs ?? Infinity;
    this.deadline = systemClock.monotonic() + timeoutMs;
    // Were gRPC given the deadline, it would reset any number of calls at once.
    if (timeoutMs !== Infinity)
      this.cancelTimer = systemClock.after(timeoutMs, () => this.finish(timedOut(dialer.address)));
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
    const metadata = line.metadata.clone();
    const timeout = timeoutHeader(this.deadline - systemClock.monotonic());
    if (timeout) metadata.set('grpc-timeout', timeout);
    const header = this.authorization ?? this.dialer.signIn.header();
    if (typeof header === 'string') metadata.set('authorization', header);
    const credentials = header instanceof Promise ? this.awaiting(header) : undefined;
    const call = line.client.makeBidiStreamRequest(this.path, unchanged, unchanged, metadata, { credentials });
    this.call = call;
    this.line = line;
    let reached = false;
    this.dialer.whenConnected(line, (inTime) => {
      reached = inTime;
      if (!inTime && this.call === call) this.fail(line, unreachable(line.address, 'no answer'), false);
    });
    // gRPC reports the status while messages are still buffered, so it is kept until they have been read.
    let outcome: StatusObject;
    call.on('status', (ended: StatusObject) => {
      outcome = ended;
      if (this.call === call) this.line = undefined;
    });
    call.on('error', () => undefined);
    call.on('metadata', (headers: Metadata) => {
      if (String(headers.get('content-type')).startsWith('text/')) nudge(line.client);
    });
    call.on('drain', () => this.wake());
    call.on('data', (bytes: Buffer) => this.call === call && this.receive(bytes));
    call.on('end', () => {
      if (this.call !== call) return;
      if (outcome.code === status.OK) return this.finish();
      if (outcome.details === 'Stream refused by server' && this.replay && this.refusalsLeft-- > 0)
        return this.restart();
      // A proxy that turns one call away may well go on serving the others.
      const turnedAway = errorOfProxy(outcome, line.address);
      if (turnedAway) return this.finish(turnedAway);
      const told = errorInDetails(outcome);
      // A server that says UNREACHABLE speaks of a peer of its own, and the line to it is sound.
      if (told && told.reason !== 'STANDBY')
        this.finish(this.authorization ? told : this.dialer.signIn.noteFailure(told));
      else this.fail(line, told ?? this.errorOf(outcome, line, reached), reached);
    });
    for (const bytes of this.replay ?? []) call.write(bytes);
    if (this.halfClosed) call.end();
  }

  /** Has gRPC hold the call back, with its messages, until there is a header. */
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

  private errorOf(outcome: StatusObject, { address }: Line, reached: boolean): WaybillError {
    const error = errorOfCode(outcome, address, reached);
    return (reached && error.reason === 'UNREACHABLE' && this.dialer.stalls?.explain(address)) || error;
  }

  private fail(line: Line, error: WaybillError, reached: boolean): void {
    const standby = error.reason === 'STANDBY';
    if (!standby && error.reason !== 'UNREACHABLE') return this.finish(error);
    this.dialer.moveOn(line, error.metadata.active_address);
    const elsewhere = this.dialer.address !== line.address;
    if (!this.replay || (reached && !standby) || !elsewhere || this.movesLeft-- === 0) return this.finish(error);
    this.restart();
  }

  private restart(): void {
    this.release();
    this.start();
  }

  private finish(error?: WaybillError): void {
    if (this.over) return;
    this.over = true;
    this.replay = undefined;
    this.release();
    this.cancelTimer?.();
    this.options.signal?.removeEventListener('abort', this.abort);
    queueMicrotask(() => this.listener.onEnd(error));
  }

  private release(): void {
    if (this.call && this.line) this.line.resets.cancel(this.call);
    else this.call?.cancel();
    this.call?.resume();
    this.call = undefined;
    this.wake();
  }

  private wake(): void {
    for (const resolve of this.wakeWriters.splice(0)) resolve();
  }
}

/** None for over 24.8 days, since a 0.1.0 server would cut that to 32 bits of milliseconds, and end the call at once. */
function timeoutHeader(leftMs: number): string | undefined {
  if (leftMs > LONGEST_TIMEOUT_MS - 1000) return undefined;
  // The header has at most eight digits.
  return leftMs < 99_999_999 ? `${Math.max(Math.ceil(leftMs), 0)}m` : `${Math.ceil(leftMs / 1000)}S`;
}
