// What a program on the bare stubs does for itself: the channel's settings, an error's reason, and trying again.
import { setTimeout as sleep } from 'node:timers/promises';
import { type CallOptions, credentials, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { ErrorInfo } from 'waybill/gen/ts-proto/google/rpc/error_details';
import { Status } from 'waybill/gen/ts-proto/google/rpc/status';

/** The arguments of any stub's constructor. */
export const CHANNEL = [
  process.env.WAYBILL_SERVER ?? '127.0.0.1:6849',
  credentials.createInsecure(),
  { 'grpc.keepalive_time_ms': 10_000, 'grpc.max_reconnect_backoff_ms': 2000, 'grpc.max_receive_message_length': -1 },
] as const;

/** Makes a unary call, and gives up after a time, so that a lost reply cannot hold the program for ever. */
export function unary<Request, Response>(
  method: (
    request: Request,
    metadata: Metadata,
    options: CallOptions,
    done: (error: ServiceError | null, response: Response) => void,
  ) => void,
  request: Request,
): Promise<Response> {
  return new Promise((resolve, reject) =>
    method(request, new Metadata(), { deadline: Date.now() + 30_000 }, (error, response) =>
      error ? reject(error) : resolve(response),
    ),
  );
}

/** A failure of the connection has none. */
export function reasonOf(error: ServiceError): string | undefined {
  const [bytes] = error.metadata?.get('grpc-status-details-bin') ?? [];
  const details = Buffer.isBuffer(bytes) ? Status.decode(bytes).details : [];
  const info = details.find(({ typeUrl }) => typeUrl.endsWith('/google.rpc.ErrorInfo'));
  return info && ErrorInfo.decode(info.value).reason;
}

/** INTERNAL and CANCELLED are among the ways in which gRPC reports a broken connection. */
const BROKEN = [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.INTERNAL, status.CANCELLED];

function mayPass(error: ServiceError): boolean {
  const reason = reasonOf(error);
  if (reason === undefined) return BROKEN.includes(error.code);
  // The client is in use until the server notices that this program's old connection is gone.
  return error.code === status.UNAVAILABLE || error.code === status.RESOURCE_EXHAUSTED || reason === 'CLIENT_IN_USE';
}

/** Repeats an attempt for as long as it fails in a way that may pass. It must be safe to repeat. */
export async function retrying<Result>(attempt: () => Promise<Result>): Promise<Result> {
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 2, 2000)) {
    try {
      return await attempt();
    } catch (error) {
      if (!mayPass(error as ServiceError)) throw error;
      console.error(`trying again: ${(error as Error).message}`);
      await sleep(pauseMs);
    }
  }
}
