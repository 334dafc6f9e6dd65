import { type ChannelOptions, Client, connectivityState, type Metadata } from '@grpc/grpc-js';
import { WaybillError } from '../base/errors.js';
import { FEATURES_HEADER } from '../base/features.js';
import { LIMITS, MiB } from '../base/limits.js';
import { announcedName, callMetadata, channelCredentials, type Credentials, usesTls } from './credentials.js';
import { keepPingingAfterGoaway } from './http2-sessions.js';
import { Resets } from './resets.js';
import type { SignIn } from './sign-in.js';
import { Stalls } from './stalls.js';
import { dialable } from './target.js';

export interface DialOptions {
  readonly credentials?: Credentials;
  /** The port of an address that names none. */
  readonly defaultPort?: number;
  /** How long one address may take to accept a connection. Default: 5 seconds. */
  readonly connectTimeoutMs?: number;
  /** Silence after which a ping is sent. */
  readonly keepaliveMs?: number;
  /** How long a ping may go unanswered before the connection counts as lost. */
  readonly keepaliveTimeoutMs?: number;
}

export interface Line {
  readonly address: string;
  readonly client: Client;
  readonly metadata: Metadata;
  readonly resets: Resets;
}

/**
 * Keeps one connection, to whichever of a target's addresses is active. A connection that fails is dropped, and the next
 * call dials afresh: gRPC's own back-off would go on refusing calls after the server is back.
 */
export class Dialer {
  address: string;
  private line?: Line;
  private closed = false;
  /** Set from the first call on. */
  stalls?: Stalls;

  constructor(
    readonly addresses: readonly string[],
    private readonly options: DialOptions,
    readonly signIn: SignIn,
    private readonly features: readonly string[],
  ) {
    this.address = addresses[0];
    // A faulty certificate or key is reported now, and not at the first call.
    channelCredentials(options.credentials ?? {}, this.address);
  }

  current(): Line {
    if (this.closed) throw closedError();
    const { address, options } = this;
    if (this.line) return this.line;
    this.stalls ??= new Stalls(options.keepaliveTimeoutMs ?? LIMITS.keepaliveTimeoutMs);
    const metadata = callMetadata(options.credentials ?? {}, address, this.signIn.renewalId);
    if (this.features.length > 0) metadata.set(FEATURES_HEADER, this.features.join());
    return (this.line = {
      address,
      metadata,
      resets: new Resets(),
      client: new Client(
        `dns:${address}`,
        channelCredentials(options.credentials ?? {}, address),
        channelOptions(options, address),
      ),
    });
  }

  /** Tells whether the line connects in time; gRPC would wait for ever. Says nothing if it is refused or closed. */
  whenConnected({ client }: Line, tell: (inTime: boolean) => void): void {
    const channel = client.getChannel();
    const deadline = Date.now() + (this.options.connectTimeoutMs ?? 5000);
    const look = (timeout?: Error): void => {
      const state = channel.getConnectivityState(true);
      if (state === connectivityState.READY) {
        keepPingingAfterGoaway(client);
        tell(true);
      } else if (state === connectivityState.TRANSIENT_FAILURE || state === connectivityState.SHUTDOWN) return;
      else if (timeout) tell(false);
      else channel.watchConnectivityState(state, deadline, look);
    };
    look();
  }

  /** Turns to the address that a standby named, or else to the next one. */
  moveOn(from: Line, activeAddress = ''): void {
    if (this.line !== from) return;
    const next = this.addresses[(this.addresses.indexOf(from.address) + 1) % this.addresses.length];
    this.address = dialable(activeAddress) ?? next;
    this.line = undefined;
    // Other calls on this line are failing in the same turn, and must get their own status first.
    setImmediate(() => hangUp(from));
  }

  close(): void {
    this.closed = true;
    this.signIn.close();
    this.stalls?.stop();
    if (this.line) hangUp(this.line);
    this.line = undefined;
  }
}

function hangUp({ client, resets }: Line): void {
  resets.flush();
  client.close();
}

export function closedError(): WaybillError {
  return new WaybillError('CANCELLED', 'The connection has been closed.');
}

function channelOptions(
  { credentials = {}, keepaliveMs, keepaliveTimeoutMs }: DialOptions,
  address: string,
): ChannelOptions {
  return {
    'grpc.keepalive_time_ms': keepaliveMs ?? LIMITS.keepaliveMs,
    'grpc.keepalive_timeout_ms': keepaliveTimeoutMs ?? LIMITS.keepaliveTimeoutMs,
    'grpc.keepalive_permit_without_calls': 1,
    // An event as JSON fields can be several times its size.
    'grpc.max_receive_message_length': -1,
    'grpc-node.flow_control_window': 8 * MiB,
    // Without this, all channels of a process to one address share a connection.
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_retries': 0,
    'grpc.enable_channelz': 0,
    'grpc.enable_http_proxy': 0,
    'grpc.service_config_disable_resolution': 1,
    'grpc.default_authority': address,
    ...(usesTls(credentials) && { 'grpc.ssl_target_name_override': announcedName(credentials, address) }),
  };
}
