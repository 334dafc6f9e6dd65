import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, type Session as SessionInfo, SessionSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { Clock } from '../../base/clock.js';
import { quote, WaybillError } from '../../base/errors.js';
import { Holder } from '../../queue/index.js';
import type { Caller } from '../../security/caller.js';
import type { Destination } from './destination.js';

/** A client, as its sessions see it. */
export interface SessionClient extends Destination {
  readonly id: string;
  readonly record: Client;
  readonly group: ClientGroup;
}

export interface SessionFacts {
  readonly id: number;
  readonly token: string;
  readonly client: SessionClient;
  readonly caller: Caller;
  readonly platform: Record<string, string>;
  readonly idleMs: number;
}

export function clientDestroyed(id: string): WaybillError {
  return sessionEnded(`its client ${quote(id)} was destroyed`);
}

function sessionEnded(why: string): WaybillError {
  return new WaybillError('SESSION_ENDED', `The session ended because ${why}.`);
}

/** One program's use of a client. */
export class Session {
  readonly id: number;
  readonly token: string;
  readonly client: SessionClient;
  readonly caller: Caller;
  readonly holder: Holder;
  /** Why it ended, once it has. */
  endError: WaybillError | undefined;
  /** Whether it was left open only so that the events of a call could be settled. */
  incidental = false;
  private readonly createMs: number;
  /** Monotonic. */
  private lastActivityMs: number;
  /** Calls and streams that are using it. While there are any, it is not idle. */
  private users = 0;
  private cancelIdleTimer = (): void => {};
  private readonly endListeners = new Set<(error: WaybillError) => void>();

  constructor(
    private readonly facts: SessionFacts,
    private readonly clock: Clock,
  ) {
    ({ id: this.id, token: this.token, client: this.client, caller: this.caller } = facts);
    this.holder = new Holder(facts.id);
    this.createMs = clock.now();
    this.lastActivityMs = clock.monotonic();
  }

  get platform(): Readonly<Record<string, string>> {
    return this.facts.platform;
  }

  /** Whether it has served its purpose, and may make room for another. */
  get spent(): boolean {
    return this.incidental && this.users === 0 && this.holder.held.size === 0;
  }

  /** Its idle time counts from now. Throws if it has ended meanwhile. */
  start(): void {
    this.touch();
    this.checkIdle();
  }

  /** Notes activity, and throws if the session has ended. */
  touch(): void {
    if (this.endError) throw this.endError;
    this.lastActivityMs = this.clock.monotonic();
  }

  /** Keeps it from timing out until the returned function is called, once. */
  keep(): () => void {
    this.users++;
    return () => {
      this.users--;
      this.lastActivityMs = this.clock.monotonic();
    };
  }

  /** Calls back when it ends, or now if it has. Returns a function that stops listening. */
  onEnd(listener: (error: WaybillError) => void): () => void {
    if (this.endError) listener(this.endError);
    else this.endListeners.add(listener);
    return () => this.endListeners.delete(listener);
  }

  /**
   * Ends it, and returns the events that it holds.
   *
   * @param why The error for its calls, or the end of the sentence "The session ended because…".
   */
  end(why: string | WaybillError): void {
    this.finish(why, false);
  }

  /** The same for a session whose program vanished. What it held may be the cause. */
  lose(why: string): void {
    this.finish(why, true);
  }

  describe(): SessionInfo {
    return create(SessionSchema, {
      id: BigInt(this.id),
      clientId: this.client.id,
      createTime: timestampFromMs(this.createMs),
      lastActivityTime: timestampFromMs(this.clock.now() - (this.clock.monotonic() - this.lastActivityMs)),
      heldEvents: BigInt(this.holder.held.size),
      platform: this.facts.platform,
      connection: this.caller.connection,
    });
  }

  private finish(why: string | WaybillError, lost: boolean): void {
    if (this.endError) return;
    this.endError = typeof why === 'string' ? sessionEnded(why) : why;
    this.cancelIdleTimer();
    this.client.queue.leases.end(this.holder, lost);
    for (const listener of this.endListeners) listener(this.endError);
    this.endListeners.clear();
  }

  private checkIdle(): void {
    const { idleMs } = this.facts;
    const leftMs = this.users > 0 ? idleMs : this.lastActivityMs + idleMs - this.clock.monotonic();
    if (leftMs > 0) this.cancelIdleTimer = this.clock.after(leftMs, () => this.checkIdle());
    else this.lose(`it was idle for ${idleMs / 1000} seconds`);
  }
}
