import { create, type DescMethod, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { messageOf, WaybillError } from '../base/errors.js';
import { checkValueCount } from '../base/value-count.js';
import type { Permission } from './permissions.js';
import type { Call } from './service.js';

/** One method of the API, with all that is needed to serve it. */
export interface Rpc {
  readonly method: DescMethod;
  readonly permission: Permission | undefined;
  readonly audited: boolean;
  readonly raw: boolean;
  readonly handler: (input: unknown, call: Call) => unknown;
}

export function takesStream({ methodKind }: DescMethod): boolean {
  return methodKind === 'client_streaming' || methodKind === 'bidi_streaming';
}

export function givesStream({ methodKind }: DescMethod): boolean {
  return methodKind === 'server_streaming' || methodKind === 'bidi_streaming';
}

export function decodeRequest({ method, raw }: Rpc, bytes: Buffer): unknown {
  if (raw) return bytes;
  checkValueCount('The request', method.input, bytes);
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
