import { EventEmitter } from 'node:events';
import { hostname } from 'node:os';
import type { MessageInitShape } from '@bufbuild/protobuf';
import { durationFromMs, type Timestamp } from '@bufbuild/protobuf/wkt';
import type { HistoryGap } from '../../gen/ts/waybill/v1/history_pb.js';
import {
  type OpenSessionRequestSchema,
  type OpenSessionResponse,
  SessionService,
} from '../../gen/ts/waybill/v1/session_service_pb.js';
import { hasReason, quote, WaybillError } from '../base/errors.js';
import type { Feature } from '../base/feature-set.js';
import { Backoff } from '../transport/backoff.js';
import type { Channel } from '../transport/channel.js';
import { requireFeatures } from '../transport/server-features.js';
import type { Stub } from '../transport/stub.js';

export type ConnectionState = 'connected' | 'reconnecting' | 'closed';

type OpenRequest = Omit<
  Extract<MessageInitShape<typeof OpenSessionRequestSchema>, { $typeName?: undefined }>,
  'broker'
>;

/** A session whose opening was never heard of blocks its client for this long. */
const UNHELD_MS = 15_000;
export const CLOSE_TIMEOUT_MS = 5000;

const PLATFORM = { language: 'TypeScript', node: process.version, host: hostname(), pid: String(process.pid) };

/** Keeps a session open on one client: holds it on a stream, and replaces it when that is lost. */
export class Session extends EventEmitter<{ state: [state: ConnectionState, cause?: WaybillError] }> {
  state: ConnectionState = 'reconnecting';
  /** Why it is not connected. */
  cause?: WaybillError;
  token = '';
  clientId = '';
  lastSequence = 0;
  gaps: readonly HistoryGap[] = [];
  /** Those of the server on which it was last opened. */
  private serverFeatures: readonly string[] = [];
  private hold = new AbortController();
  private readonly closing = new AbortController();
  private readonly sessions: Stub<typeof SessionService>;

  /** @param request Sent again at each reconnection, which so recreates a temporary client and its subscriptions. */
  constructor(
    readonly channel: Channel,
    readonly request: OpenRequest,
  ) {
    super();
    this.setMaxListeners(0);
    this.sessions = channel.service(SessionService);
  }

  /** @param startTime It is not sent again: a temporary client that is made anew would get its past twice. */
  async open(startTime?: Timestamp): Promise<void> {
    const opened = await this.sessions.openSession({
      ...this.request,
      startTime,
      ...(this.token && { replaceSession: this.token, clientId: this.clientId, mustCreate: false }),
      idleTimeout: durationFromMs(UNHELD_MS),
      platform: { ...PLATFORM, ...this.request.platform },
    });
    this.adopt(opened);
    if (startTime) this.gaps = opened.gaps;
    if (this.state === 'closed') return this.release(false);
    this.hold = new AbortController();
    const held = this.sessions.holdSession({ session: this.token }, { signal: this.hold.signal });
    await held.next();
    this.enter('connected');
    const ended = (error: unknown): void => this.holdEnded(opened.session, WaybillError.from(error));
    held.next().then(() => ended(new WaybillError('SESSION_ENDED', 'The server ended the session.')), ended);
  }

  /** Reports that a call under the token failed in a way that may have lost events in flight. */
  replace(token: string, cause: WaybillError): void {
    // The holding stream is about to say why the session ended, and so whether to come back.
    if (hasReason(cause, 'SESSION_ENDED', 'SESSION_NOT_FOUND')) return;
    this.recover(token, cause);
  }

  /** Resolves once there is a session, and throws if there never will be. */
  async connected(): Promise<void> {
    while (this.state === 'reconnecting') await new Promise((resolve) => this.once('state', resolve));
    if (this.state === 'closed') throw this.failure();
  }

  has(feature: Feature): boolean {
    return this.serverFeatures.includes(feature.name);
  }

  /** Throws UNSUPPORTED unless the server has some features. */
  require(features: readonly Feature[]): void {
    if (features.length > 0) requireFeatures(features, this.serverFeatures, this.channel.address);
  }

  /** The error for what cannot be done without a session. */
  failure(): WaybillError {
    return this.cause ?? new WaybillError('WRONG_STATE', `The client ${quote(this.clientId)} has been closed.`);
  }

  async close(destroyClient = false): Promise<void> {
    if (this.state !== 'connected' && destroyClient) throw this.failure();
    const wasConnected = this.state === 'connected';
    this.enter('closed');
    try {
      if (wasConnected) await this.release(destroyClient);
    } finally {
      this.hold.abort();
    }
  }

  private adopt(opened: OpenSessionResponse): void {
    this.token = opened.session;
    this.clientId = opened.clientId;
    this.lastSequence = Number(opened.lastSequence);
    this.serverFeatures = opened.features;
  }

  private async release(destroyClient: boolean): Promise<void> {
    try {
      await this.sessions.closeSession({ session: this.token, destroyClient }, { timeoutMs: CLOSE_TIMEOUT_MS });
    } catch (error) {
      // The session ends anyway when its holding stream does.
      if (destroyClient) throw error;
    }
  }

  /** An operator who ends a session means it, so that is the one loss that is not repaired. */
  private holdEnded(token: string, cause: WaybillError): void {
    if (token !== this.token || this.state !== 'connected') return;
    if (cause.retryable) this.recover(token, cause);
    else this.enter('closed', cause);
  }

  private recover(token: string, cause: WaybillError): void {
    if (token !== this.token || this.state !== 'connected') return;
    this.enter('reconnecting', cause);
    void this.reconnect();
  }

  private async reconnect(): Promise<void> {
    // The old hold is kept meanwhile: dropping it would destroy a temporary client, and its queue, for nothing.
    const oldHold = this.hold;
    const backoff = new Backoff(this.channel.environment);
    for (await backoff.pause(this.closing.signal); this.state === 'reconnecting';) {
      try {
        await this.open();
        break;
      } catch (thrown) {
        const error = WaybillError.from(thrown);
        const passing = error.retryable || hasReason(error, 'CLIENT_IN_USE', 'SESSION_NOT_FOUND');
        if (passing && this.state === 'reconnecting') this.cause = error;
        else this.enter('closed', error);
        await backoff.pause(this.closing.signal);
      }
    }
    oldHold.abort();
  }

  private enter(state: ConnectionState, cause?: WaybillError): void {
    if (this.state === 'closed') return;
    this.state = state;
    this.cause = cause;
    if (state === 'closed') this.closing.abort();
    this.emit('state', state, cause);
  }
}
