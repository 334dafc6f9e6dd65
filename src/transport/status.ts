import { fromBinary } from '@bufbuild/protobuf';
import { anyUnpack } from '@bufbuild/protobuf/wkt';
import { status, type StatusObject } from '@grpc/grpc-js';
import { ErrorInfoSchema } from '../../gen/ts/google/rpc/error_details_pb.js';
import { StatusSchema } from '../../gen/ts/google/rpc/status_pb.js';
import { type Reason, REASONS, WaybillError } from '../base/errors.js';

/** For a status that gRPC itself made, and that so has no reason. The codes left out mean a broken connection. */
const REASON_OF_CODE: Partial<Record<status, Reason>> = {
  [status.INVALID_ARGUMENT]: 'INVALID_ARGUMENT',
  [status.RESOURCE_EXHAUSTED]: 'LIMIT_EXCEEDED',
  [status.UNAUTHENTICATED]: 'UNAUTHENTICATED',
  [status.PERMISSION_DENIED]: 'PERMISSION_DENIED',
  [status.UNKNOWN]: 'INTERNAL',
  [status.NOT_FOUND]: 'INTERNAL',
};

/** What grpc-js says of a connection that was made and then failed, with the cause and the cure. */
const HANDSHAKE_FAILURES: readonly [RegExp, string, string][] = [
  [/wrong version number/, 'it does not speak TLS there', 'The TLS port is normally one below the plain one'],
  [
    /self.signed certificate|unable to (verify the first|get local issuer) certificate/,
    'its certificate is from an authority that is not trusted here',
    'Give that authority\'s certificate, as with --ca, or for a link between servers with "tls set --truststore"',
  ],
  [/certificate revoked/, 'its certificate has been revoked', 'That server needs a new one'],
  [
    /does not match certificate's altnames/,
    'its certificate is for another name',
    'Use a name that is in the certificate, or give that with --server-name',
  ],
  [
    /Last error: (Error: )?Protocol error/,
    'it does not speak gRPC there',
    "Give the port that the server is listening on, not the console's",
  ],
  [
    /Last error: Failed to connect/,
    'the connection was dropped',
    'If that is a TLS port, turn TLS on, as with --ca or --tls',
  ],
];

const PROXY_CURES: Readonly<Record<string, string>> = {
  408: 'Raise its time limit on requests, which in nginx is client_body_timeout',
  413: 'Lift its limit on the size of requests, in nginx with "client_max_body_size 0"',
  500: 'Its log says why',
};

/** An error from a reason that came over the wire. One that only a newer server knows is kept in `metadata.reason`. */
export function errorOfReason(reason: string, message: string, metadata: Record<string, string> = {}): WaybillError {
  if (Object.hasOwn(REASONS, reason)) return new WaybillError(reason as Reason, message, metadata);
  return new WaybillError('INTERNAL', message, { ...metadata, reason });
}

/** @param reached Whether there was a connection for the call, which the server may then have acted on. */
export function errorOfCode(ended: StatusObject, address: string, reached: boolean): WaybillError {
  if (ended.code === status.DEADLINE_EXCEEDED) return timedOut(address);
  if (ended.code === status.UNIMPLEMENTED) {
    const causes = 'It may be an older version, a supervisor where a server is meant, or the reverse';
    return new WaybillError('UNSUPPORTED', `The server at ${address} lacks this call. ${causes}. ${ended.details}`);
  }
  const reason = REASON_OF_CODE[ended.code];
  if (reason) return new WaybillError(reason, `The server at ${address} refused the call: ${ended.details}`);
  if (reached) return new WaybillError('UNREACHABLE', `The connection to ${address} was lost.`, { address });
  const [, cause, cure] = HANDSHAKE_FAILURES.find(([pattern]) => pattern.test(ended.details)) ?? [];
  return unreachable(address, cause ?? causeIn(ended.details), cure);
}

export function timedOut(address: string): WaybillError {
  return new WaybillError('TIMED_OUT', `The server at ${address} did not answer in the time allowed.`);
}

/** The error for a call that a proxy has cut short, and that a new one may well get through. */
export function errorOfProxy({ details }: StatusObject, address: string): WaybillError | undefined {
  const code = /^Received HTTP status code (408|413|500)$/.exec(details)?.[1];
  if (!code) return undefined;
  const message = `A proxy at ${address} ended the call with HTTP status ${code}. ${PROXY_CURES[code]}.`;
  return new WaybillError('UNREACHABLE', message, { address, http_status: code });
}

export function unreachable(
  address: string,
  cause: string,
  cure = 'Check the address, and that the server is running',
): WaybillError {
  const message = `Cannot reach a server at ${address} (${cause}). ${cure}.`;
  return new WaybillError('UNREACHABLE', message, { address });
}

function causeIn(details: string): string {
  if (details.includes('ECONNREFUSED')) return 'connection refused';
  if (details.startsWith('Name resolution failed')) return 'unknown host';
  return /Last error: (?:Error: )?(.*?)\.?\s*(?:Resolution note.*)?$/s.exec(details)?.[1] ?? details;
}

/** The error that a Waybill server sent, if it was one that ended the call. */
export function errorInDetails(ended: StatusObject): WaybillError | undefined {
  const [bytes] = ended.metadata.get('grpc-status-details-bin');
  if (!Buffer.isBuffer(bytes)) return undefined;
  try {
    const { message, details } = fromBinary(StatusSchema, bytes);
    const info = details.map((detail) => anyUnpack(detail, ErrorInfoSchema)).find(Boolean);
    return info && errorOfReason(info.reason, message || ended.details, info.metadata);
  } catch {
    // The status code still says what kind of failure it was.
    return undefined;
  }
}
