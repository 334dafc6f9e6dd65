import { create, type DescMethod, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { messageOf, WaybillError } from '../errors.js';
import { atMostEachMinute } from '../server/log/throttle.js';
import type { OpenConnection } from '../server/connections.js';
import type { Server } from '../server/server.js';
import { RunningCall } from './call.js';
import type { Guard } from './guard.js';
import { type Permission, permissionOf } from './permissions.js';
import type { Call, Implementation } from './service.js';

/** One method of the API, with all that is needed to serve it. */
export interface Rpc {
  readonly method: DescMethod;
  readonly permission: Permission | undefined;
  readonly raw: boolean;
  readonly handler: (input: unknown, call: Call) => unknown;
}

/** What every transport does between the network and a handler: admit the call, run it, and account for its failure. */
export class Dispatcher {
  /** By path, as in `/waybill.v1.EventService/Publish`. */
  readonly rpcs = new Map<string, Rpc>();
  private readonly running = new Set<RunningCall>();
  private readonly mayLogDefect: (key: string) => boolean;

  constructor(
    readonly server: Server,
    readonly services: readonly Implementation[],
    private readonly guard: Guard,
  ) {
    this.mayLogDefect = atMostEachMinute(server.clock);
    for (const { service, handlers, raw } of services) {
      for (const method of service.methods) {
        this.rpcs.set(`/${service.typeName}/${method.name}`, {
          method,
          permission: permissionOf(method),
          raw: raw.includes(method.localName),
          handler: handlers[method.localName],
        });
      }
    }
    server.onChange(() => {
      const { unavailable } = server;
      if (unavailable) for (const call of this.running) call.abort(unavailable);
    });
  }

  /** Each call that is begun must be ended. */
  begin(): RunningCall {
    const call = new RunningCall(this.server);
    this.running.add(call);
    return call;
  }

  end(call: RunningCall): void {
    this.running.delete(call);
  }

  /** Settles who is calling. It comes before the request is read, so that a stranger cannot make the server hold one. */
  async admit(
    call: RunningCall,
    connection: OpenConnection,
    header: (name: string) => string | undefined,
  ): Promise<void> {
    const refusal = connection.refusal ?? this.server.unavailable;
    if (refusal) throw refusal;
    call.caller = await this.guard.authenticate(connection, header);
  }

  /** Runs the handler on a request or a stream of them, and returns what it returns. */
  invoke({ method, permission, raw, handler }: Rpc, input: unknown, call: RunningCall): unknown {
    if (call.aborted) throw call.aborted;
    if (!permission) {
      throw new WaybillError('PERMISSION_DENIED', `${method.name} has no permission entry, so nobody may call it.`);
    }
    this.guard.authorize(call, method, permission, raw || takesStream(method) ? undefined : (input as object));
    return handler(input, call);
  }

  /** The error for the caller. A defect goes to the server log, and the caller learns nothing of its inside. */
  failure({ method }: Rpc, thrown: unknown, call: RunningCall): WaybillError {
    if (call.aborted && thrown instanceof Error && thrown.name === 'AbortError') return call.aborted;
    const error = WaybillError.from(thrown);
    if (error.reason !== 'INTERNAL') return error;
    if (this.mayLogDefect(method.name)) {
      const cause = error.cause instanceof Error ? error.cause : error;
      this.server.log.alert('DEFECT', `${method.name} failed on a defect: ${cause.stack ?? cause.message}`);
    }
    return new WaybillError(
      'INTERNAL',
      `${method.name} failed on a defect in Waybill. The server log has the details.`,
    );
  }
}

export function takesStream({ methodKind }: DescMethod): boolean {
  return methodKind === 'client_streaming' || methodKind === 'bidi_streaming';
}

export function givesStream({ methodKind }: DescMethod): boolean {
  return methodKind === 'server_streaming' || methodKind === 'bidi_streaming';
}

export function decodeRequest({ method, raw }: Rpc, bytes: Buffer): unknown {
  if (raw) return bytes;
  try {
    // Unknown fields are dropped, or they would ride into stored records past every limit.
    return fromBinary(method.input, bytes, { readUnknownFields: false });
  } catch (error) {
    const message = `The request is not a well-formed ${method.input.typeName}: ${messageOf(error)}.`;
    throw new WaybillError('INVALID_ARGUMENT', message);
  }
}

export function encodeReply({ method: { output } }: Rpc, reply: unknown): Buffer {
  if (Buffer.isBuffer(reply)) return reply;
  const bytes =
    reply instanceof Uint8Array ? reply : toBinary(output, create(output, reply as MessageInitShape<typeof output>));
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
