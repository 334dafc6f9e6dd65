import type { IncomingMessage, ServerResponse } from 'node:http';
import { fromBinary, type Message, toBinary } from '@bufbuild/protobuf';
import {
  Code,
  ConnectError,
  createConnectRouter,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from '@connectrpc/connect';
import type { UniversalHandler } from '@connectrpc/connect/protocol';
import {
  compressionBrotli,
  compressionGzip,
  universalRequestFromNodeRequest,
  universalResponseToNodeResponse,
} from '@connectrpc/connect-node';
import { ErrorInfoSchema } from '../../../gen/ts/google/rpc/error_details_pb.js';
import { quote, type StatusName, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { OpenConnection } from '../../server/connections.js';
import { sendText } from '../../server/http.js';
import type { RunningCall } from '../call.js';
import type { Dispatcher } from '../dispatcher.js';
import { decodeRequest, givesStream, type Rpc, takesStream } from '../rpc.js';
import { dropEndlessTimeout } from '../timeouts.js';

const CALL = createContextKey<RunningCall | undefined>(undefined);
const CANCELLED = new WaybillError('CANCELLED', 'The call has ended, or its caller has gone.');
const TIMED_OUT = new WaybillError('TIMED_OUT', 'The deadline of the call has passed.');

const CODES: Readonly<Record<StatusName, Code>> = {
  CANCELLED: Code.Canceled,
  INVALID_ARGUMENT: Code.InvalidArgument,
  DEADLINE_EXCEEDED: Code.DeadlineExceeded,
  NOT_FOUND: Code.NotFound,
  ALREADY_EXISTS: Code.AlreadyExists,
  PERMISSION_DENIED: Code.PermissionDenied,
  RESOURCE_EXHAUSTED: Code.ResourceExhausted,
  FAILED_PRECONDITION: Code.FailedPrecondition,
  ABORTED: Code.Aborted,
  OUT_OF_RANGE: Code.OutOfRange,
  UNIMPLEMENTED: Code.Unimplemented,
  INTERNAL: Code.Internal,
  UNAVAILABLE: Code.Unavailable,
  DATA_LOSS: Code.DataLoss,
  UNAUTHENTICATED: Code.Unauthenticated,
};

/** Serves the API by the Connect protocol, in JSON or binary. HTTP/1.1 cannot carry the calls that take a stream. */
export class ConnectEndpoint {
  private readonly handlers: ReadonlyMap<string, UniversalHandler>;

  constructor(private readonly dispatcher: Dispatcher) {
    const router = createConnectRouter({
      grpc: false,
      grpcWeb: false,
      acceptCompression: [compressionGzip, compressionBrotli],
      // Replies stay plain: their compressed size would tell an eavesdropper about the secrets in them.
      compressMinBytes: Infinity,
      readMaxBytes: LIMITS.httpRequestBytes,
      // A misspelt "dryRun" must not be passed over.
      jsonOptions: { ignoreUnknownFields: false },
    });
    for (const rpc of dispatcher.rpcs.values()) {
      if (takesStream(rpc.method)) continue;
      const run = (request: Message, context: HandlerContext): unknown =>
        givesStream(rpc.method) ? this.stream(rpc, request, context) : this.unary(rpc, request, context);
      router.rpc(rpc.method, run as never);
    }
    this.handlers = new Map(router.handlers.map((handler) => [handler.requestPath, handler]));
  }

  async serve(request: IncomingMessage, response: ServerResponse, connection: OpenConnection): Promise<void> {
    const [path] = (request.url ?? '').split('?');
    const rpc = this.dispatcher.rpcs.get(path);
    const handler = this.handlers.get(path);
    if (!rpc) return sendText(response, 404, `The API has no call ${quote(path)}.`);
    if (!handler) return sendText(response, 501, `${rpc.method.name} takes a stream, so it needs gRPC.`);
    if (request.method !== 'POST' || !handler.supportedContentType(request.headers['content-type'] ?? null)) {
      const prefix = givesStream(rpc.method) ? 'application/connect+' : 'application/';
      const usage = `Call ${rpc.method.name} by POST, with the Content-Type ${prefix}json or ${prefix}proto.`;
      return sendText(response.setHeader('allow', 'POST'), request.method === 'POST' ? 415 : 405, usage);
    }

    dropEndlessTimeout(request.headers);
    const call = this.dispatcher.begin();
    const closed = new Promise((resolve) => response.once('close', resolve));
    try {
      const asked = universalRequestFromNodeRequest(
        request,
        response,
        undefined,
        createContextValues().set(CALL, call),
      );
      const answer = await handler({ ...asked, body: this.admitted(rpc, call, request, connection) });
      response.setHeader('cache-control', 'no-store').setHeader('x-content-type-options', 'nosniff');
      // Writing fails only when the caller has gone. The library's promise stays pending after a response that went well.
      await Promise.race([universalResponseToNodeResponse(answer, response).catch(() => response.destroy()), closed]);
    } finally {
      this.dispatcher.end(call);
      if (givesStream(rpc.method)) call.abort(CANCELLED);
    }
  }

  /** The body of a request, of which nothing is read until the caller is known. */
  private async *admitted(
    rpc: Rpc,
    call: RunningCall,
    request: IncomingMessage,
    connection: OpenConnection,
  ): AsyncGenerator<Uint8Array> {
    try {
      await this.dispatcher.admit(call, connection, (name) => request.headers[name]?.toString());
    } catch (error) {
      throw this.failure(rpc, error, call);
    }
    yield* request as AsyncIterable<Uint8Array>;
  }

  private async unary(rpc: Rpc, request: Message, context: HandlerContext): Promise<unknown> {
    const call = context.values.get(CALL)!;
    const unlink = abortWith(context.signal, call);
    try {
      return replyOf(rpc, await this.invoke(rpc, request, call));
    } catch (error) {
      throw this.failure(rpc, error, call);
    } finally {
      // The library aborts its signal after every call, but one that was answered has not been aborted.
      unlink();
    }
  }

  private async *stream(rpc: Rpc, request: Message, context: HandlerContext): AsyncGenerator<unknown> {
    const call = context.values.get(CALL)!;
    abortWith(context.signal, call);
    try {
      for await (const reply of this.invoke(rpc, request, call) as AsyncIterable<unknown>) {
        if (call.aborted) break;
        yield replyOf(rpc, reply);
      }
      if (call.aborted) throw call.aborted;
    } catch (error) {
      throw this.failure(rpc, error, call);
    }
  }

  /** By way of its encoding, so that a handler gets nothing from JSON that gRPC could not have brought it. */
  private invoke(rpc: Rpc, request: Message, call: RunningCall): unknown {
    const { buffer, byteOffset, length } = toBinary(rpc.method.input, request);
    return this.dispatcher.invoke(rpc, decodeRequest(rpc, Buffer.from(buffer, byteOffset, length)), call);
  }

  private failure(rpc: Rpc, thrown: unknown, call: RunningCall): ConnectError {
    const { message, status, reason, metadata } = this.dispatcher.failure(rpc, thrown, call);
    const info = { desc: ErrorInfoSchema, value: { reason, domain: 'waybill', metadata } };
    return new ConnectError(message, CODES[status], undefined, [info]);
  }
}

/** Aborts the call when its caller goes or its deadline passes, until the returned function is called. */
function abortWith(signal: AbortSignal, call: RunningCall): () => void {
  const abort = (): void => {
    call.abort(ConnectError.from(signal.reason).code === Code.DeadlineExceeded ? TIMED_OUT : CANCELLED);
  };
  if (signal.aborted) abort();
  signal.addEventListener('abort', abort);
  return () => signal.removeEventListener('abort', abort);
}

function replyOf({ method }: Rpc, reply: unknown): unknown {
  return reply instanceof Uint8Array ? fromBinary(method.output, reply) : reply;
}
