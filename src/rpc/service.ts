import type { DescMessage, DescService, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { GenService, GenServiceMethods } from '@bufbuild/protobuf/codegenv2';
import type { Feature } from '../base/feature-set.js';
import type { FederatedBroker } from '../federation/federation.js';
import type { Caller } from '../security/caller.js';
import type { Server } from '../server/server.js';

/** What a handler knows of the call that it serves. Nothing here belongs to one transport. */
export interface Call {
  /** Aborts when the caller cancels, the deadline passes or the server stops. Its reason is a WaybillError. */
  readonly signal: AbortSignal;
  readonly caller: Caller;
  readonly server: Server;
  /** Whether the caller has listed a feature in its `waybill-features` header. One that has not may misread it. */
  declares(feature: Feature): boolean;
  /** The Broker that a request means: that of its session if it has one, else the one named, else the default. */
  broker(request: { readonly broker: string; readonly session?: string }): FederatedBroker;
}

/** A response, or its encoding, which a transport must have copied by the time it asks a stream for the next. */
export type Reply<Output extends DescMessage> = MessageInitShape<Output> | Uint8Array;

type Handler<Kind, Request, Response> = Kind extends 'unary'
  ? (request: Request, call: Call) => Response | Promise<Response>
  : Kind extends 'server_streaming'
    ? (request: Request, call: Call) => AsyncIterable<Response>
    : Kind extends 'client_streaming'
      ? (requests: AsyncIterable<Request>, call: Call) => Promise<Response>
      : (requests: AsyncIterable<Request>, call: Call) => AsyncIterable<Response>;

/** One function for each RPC of a service. Those named in `Raw` get their requests undecoded. */
export type Handlers<Methods extends GenServiceMethods, Raw extends keyof Methods = never> = {
  [Name in keyof Methods]: Handler<
    Methods[Name]['methodKind'],
    Name extends Raw ? Buffer : MessageShape<Methods[Name]['input']>,
    Reply<Methods[Name]['output']>
  >;
};

/** A service and its handlers, with the types that tie them together checked and then forgotten. */
export interface Implementation {
  readonly service: DescService;
  readonly handlers: Readonly<Record<string, (input: unknown, call: Call) => unknown>>;
  readonly raw: readonly string[];
}

/**
 * Gives a service its handlers, which fail by throwing a WaybillError.
 *
 * Streams have back-pressure both ways: a request is read from the network only when the handler asks for the next one,
 * and the handler is asked for a response only when the caller has room for it. A stream of requests throws the signal's
 * reason when the call is aborted. Some clients close their side before they cancel, so its normal end does not prove that
 * it is complete: an upload needs a last message that says so.
 */
export function implement<Methods extends GenServiceMethods, const Raw extends keyof Methods & string = never>(
  service: GenService<Methods>,
  handlers: NoInfer<Handlers<Methods, Raw>>,
  options: { raw?: readonly Raw[] } = {},
): Implementation {
  return { service, handlers: handlers as Implementation['handlers'], raw: options.raw ?? [] };
}
