import type { DescMethod, DescService } from '@bufbuild/protobuf';
import type { WaybillError } from '../errors.js';
import { closedError, Dialer, type DialOptions } from './dialer.js';
import { type CallOptions, RawStream, type StreamListener } from './raw-stream.js';
import { createStub, type Stub } from './stub.js';
import { parseTarget, type Target } from './target.js';

/** Makes a channel to `[BROKER@]HOST[:PORT][,…]`, with a connection of its own. It connects at the first call. */
export function dial(target: string | Target, options: DialOptions = {}): Channel {
  return new Channel(typeof target === 'string' ? parseTarget(target, options.defaultPort) : target, options);
}

/** The way to one server, or to the active one of several. Every failure of a call is a WaybillError. */
export class Channel {
  /** The Broker that the target names. Empty: the default one. */
  readonly broker: string;
  private readonly dialer: Dialer;
  private readonly streams = new Set<RawStream>();

  constructor(target: Target, options: DialOptions) {
    this.broker = target.broker;
    this.dialer = new Dialer(target.addresses, options);
  }

  /** Where the next call goes. */
  get address(): string {
    return this.dialer.address;
  }

  service<Service extends DescService>(service: Service): Stub<Service> {
    return createStub(this, service);
  }

  /** Starts a call whose messages the caller encodes and decodes itself, the Broker's name included. */
  open(method: DescMethod, listener: StreamListener, options: CallOptions = {}): RawStream {
    const onEnd = (error?: WaybillError): void => {
      this.streams.delete(stream);
      listener.onEnd(error);
    };
    const onMessage = (bytes: Buffer): void => listener.onMessage(bytes);
    const path = `/${method.parent.typeName}/${method.name}`;
    const stream = new RawStream(this.dialer, path, { onMessage, onEnd }, options);
    this.streams.add(stream);
    return stream;
  }

  /** Cancels the calls that are running. */
  close(): void {
    for (const stream of this.streams) stream.cancel(closedError());
    this.dialer.close();
  }
}
