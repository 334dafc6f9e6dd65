import {
  create,
  type DescMessage,
  type DescMethod,
  type DescService,
  fromBinary,
  type Message,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from '@bufbuild/protobuf';
import { DEEP_READ } from '../base/deep-read.js';
import { messageOf, WaybillError } from '../base/errors.js';
import type { Feature, FeatureSet } from '../base/feature-set.js';
import type { CallOptions, RawStream, StreamListener } from './network.js';

type Many<T> = AsyncIterable<T> | Iterable<T>;

type Method<Kind, In, Out> = (
  request: Kind extends 'unary' | 'server_streaming' ? In : Many<In>,
  options?: CallOptions,
) => Kind extends 'unary' | 'client_streaming' ? Promise<Out> : AsyncGenerator<Out, void>;

/** A service's methods. A stream of responses starts when it is first read, and leaving its loop cancels it. */
export type Stub<Service extends DescService> = {
  [Name in keyof Service['method']]: Method<
    Service['method'][Name]['methodKind'],
    MessageInitShape<Service['method'][Name]['input']>,
    MessageShape<Service['method'][Name]['output']>
  >;
};

export interface Opener {
  readonly broker: string;
  readonly features: FeatureSet;
  require(features: readonly Feature[], options?: CallOptions): Promise<void>;
  open(method: DescMethod, listener: StreamListener, options?: CallOptions): RawStream;
}

type Request = MessageInitShape<DescMessage>;

export function createStub<Service extends DescService>(channel: Opener, service: Service): Stub<Service> {
  const methods = service.methods.map((method) => {
    const { methodKind } = method;
    const takesOne = methodKind === 'unary' || methodKind === 'server_streaming';
    const givesOne = methodKind === 'unary' || methodKind === 'client_streaming';
    const call = (input: unknown, options?: CallOptions): unknown => {
      const responses = exchange(channel, method, (takesOne ? [input] : input) as Many<Request>, options);
      return givesOne ? only(method, responses) : responses;
    };
    return [method.localName, call];
  });
  return Object.fromEntries(methods) as Stub<Service>;
}

async function only(method: DescMethod, responses: AsyncIterable<Message>): Promise<Message> {
  let last: Message | undefined;
  for await (const response of responses) last = response;
  if (!last) throw new WaybillError('INTERNAL', `The server ended ${method.name} without a response.`);
  return last;
}

async function* exchange(
  channel: Opener,
  method: DescMethod,
  requests: Many<Request>,
  options?: CallOptions,
): AsyncGenerator<Message, void> {
  const inbox: Buffer[] = [];
  let end: { error?: unknown } | undefined;
  let wake = (): void => undefined;
  const finish = (error?: unknown): void => {
    end ??= { error };
    wake();
  };
  const onMessage = (bytes: Buffer): void => {
    if (inbox.push(bytes) > 1) stream.pause();
    wake();
  };
  const stream = channel.open(method, { onMessage, onEnd: finish }, options);
  send(stream, method, requests, channel, options).catch(finish);
  try {
    for (let bytes; (bytes = inbox.shift()) || !end;) {
      if (bytes) yield fromBinary(method.output, bytes, DEEP_READ);
      else await new Promise<void>((resolve) => ((wake = resolve), stream.resume()));
    }
    if (end.error !== undefined) throw end.error as Error;
  } finally {
    stream.cancel();
  }
}

async function send(
  stream: RawStream,
  method: DescMethod,
  requests: Many<Request>,
  channel: Opener,
  options?: CallOptions,
): Promise<void> {
  for await (const request of requests) {
    const { bytes, needed } = encode(method, request, channel);
    if (needed.length > 0) await channel.require(needed, options);
    if (stream.ended) return;
    if (!stream.write(bytes)) await stream.drained();
    if (stream.ended) return;
  }
  stream.end();
}

/** A request that names no Broker gets the target's. */
function encode(
  { input, name }: DescMethod,
  request: Request,
  { broker, features }: Opener,
): { bytes: Uint8Array; needed: readonly Feature[] } {
  try {
    const message: Message & { broker?: unknown } = create(input, request);
    const bytes = toBinary(input, message.broker === '' && broker ? ({ ...message, broker } as Message) : message);
    return { bytes, needed: features.usedBy(input, message) };
  } catch (error) {
    throw new WaybillError('INVALID_ARGUMENT', `The request for ${name} is malformed: ${messageOf(error)}`);
  }
}
