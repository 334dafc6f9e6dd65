import type { Environment } from '../base/environment.js';
import { WaybillError } from '../base/errors.js';
import type { DialOptions } from './dialer.js';

/** The environment of a server or of the SDK, which also dial. */
export interface NetworkEnvironment extends Environment {
  readonly network: Network;
}

export interface Network {
  /**
   * The way to whichever of some addresses is active. It connects at the first call.
   *
   * @param features The caller's, which each call declares in its header.
   */
  transport(addresses: readonly string[], options: DialOptions, features: readonly string[]): Transport;
}

export interface Transport {
  /** Where the next call goes. */
  readonly address: string;
  /** @param path As in `/waybill.v1.EventService/Publish`. */
  open(path: string, listener: StreamListener, options: CallOptions): RawStream;
  /** Later calls fail with CANCELLED. */
  close(): void;
}

export interface CallOptions {
  /** Cancels the call, which then fails with CANCELLED. */
  readonly signal?: AbortSignal;
  /** The time allowed for the whole call, which then fails with TIMED_OUT. Default: no limit. */
  readonly timeoutMs?: number;
}

export interface StreamListener {
  /** If it throws, the stream ends with that error. */
  onMessage(bytes: Buffer): void;
  /** Called once, after the last message, and never before `open` has returned. No error: the server ended it well. */
  onEnd(error?: WaybillError): void;
}

/** A call of any kind, in encoded messages. */
export interface RawStream {
  readonly ended: boolean;
  /** Sends a message, whose bytes must not change afterwards. False: await `drained()` before writing much more. */
  write(message: Uint8Array): boolean;
  /** Resolves when there is room to write, or the stream is over. */
  drained(): Promise<void>;
  /** Says that no more will be written. Responses still come. */
  end(): void;
  pause(): void;
  resume(): void;
  cancel(error?: WaybillError): void;
}

export function checkCallOptions({ signal, timeoutMs }: CallOptions): void {
  if (signal && typeof signal.addEventListener !== 'function') {
    throw new WaybillError('INVALID_ARGUMENT', 'signal must be an AbortSignal.', { field: 'signal' });
  }
  if (typeof (timeoutMs ?? 0) !== 'number' || Number.isNaN(timeoutMs)) {
    throw new WaybillError('INVALID_ARGUMENT', 'timeoutMs must be a number.', { field: 'timeoutMs' });
  }
}
