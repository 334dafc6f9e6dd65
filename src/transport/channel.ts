import type { DescMethod, DescService } from '@bufbuild/protobuf';
import type { WaybillError } from '../base/errors.js';
import type { Feature, FeatureSet } from '../base/feature-set.js';
import { featuresOf } from '../base/features.js';
import { closedError, type DialOptions } from './dialer.js';
import type { CallOptions, NetworkEnvironment, RawStream, StreamListener, Transport } from './network.js';
import { ServerFeatures } from './server-features.js';
import { createStub, type Stub } from './stub.js';
import { systemEnvironment } from './system-environment.js';
import { parseTarget, type Target } from './target.js';

/** Makes a channel to `[BROKER@]HOST[:PORT][,…]`, with a connection of its own. It connects at the first call. */
export function dial(target: string | Target, options: DialOptions = {}, environment = systemEnvironment): Channel {
  return new Channel(
    typeof target === 'string' ? parseTarget(target, options.defaultPort) : target,
    options,
    environment,
  );
}

/** The way to one server, or to the active one of several. Every failure of a call is a WaybillError. */
export class Channel {
  /** The Broker that the target names. Empty: the default one. */
  readonly broker: string;
  /** Those of this end. */
  readonly features: FeatureSet;
  private readonly serverFeatures: ServerFeatures;
  private readonly transport: Transport;
  private readonly streams = new Set<RawStream>();

  constructor(
    target: Target,
    options: DialOptions,
    readonly environment: NetworkEnvironment,
  ) {
    this.broker = target.broker;
    this.features = featuresOf(environment);
    this.serverFeatures = new ServerFeatures(this, environment.clock);
    this.transport = environment.network.transport(target.addresses, options, this.features.names);
  }

  /** Where the next call goes. */
  get address(): string {
    return this.transport.address;
  }

  service<Service extends DescService>(service: Service): Stub<Service> {
    return createStub(this, service);
  }

  /** Rejects with UNSUPPORTED unless the server has some features. A stub does that for those which its requests use. */
  require(features: readonly Feature[], options?: CallOptions): Promise<void> {
    return this.serverFeatures.require(features, options);
  }

  /** Starts a call whose messages the caller encodes and decodes itself, the Broker's name included. */
  open(method: DescMethod, listener: StreamListener, options: CallOptions = {}): RawStream {
    const onEnd = (error?: WaybillError): void => {
      this.streams.delete(stream);
      if (error?.retryable) this.serverFeatures.forget();
      listener.onEnd(error);
    };
    const onMessage = (bytes: Buffer): void => listener.onMessage(bytes);
    const path = `/${method.parent.typeName}/${method.name}`;
    const stream = this.transport.open(path, { onMessage, onEnd }, options);
    this.streams.add(stream);
    return stream;
  }

  /** Cancels the calls that are running. */
  close(): void {
    for (const stream of this.streams) stream.cancel(closedError());
    this.transport.close();
  }
}
