import { WaybillError } from '../base/errors.js';
import type { Environment } from '../base/environment.js';
import { Backoff } from '../transport/backoff.js';

export interface WatchOptions {
  /** Ends the loop. */
  readonly signal?: AbortSignal;
  /** Told why, each time that a stream which had answered is lost. */
  readonly onLost?: (cause: WaybillError) => void;
}

/** Follows a stream of MonitorService. Once that has answered, it outlasts the loss of the server, and resumes where it was. */
export async function* resuming<Response extends { nextNumber: bigint }>(
  environment: Environment,
  open: (position: { fromNumber?: bigint }) => AsyncIterable<Response>,
  { signal, onLost }: WatchOptions,
): AsyncGenerator<Response, void> {
  const backoff = new Backoff(environment);
  const position: { fromNumber?: bigint } = {};
  while (!signal?.aborted) {
    let answered = false;
    try {
      for await (const response of open(position)) {
        answered = true;
        position.fromNumber = response.nextNumber;
        backoff.reset();
        yield response;
      }
    } catch (error) {
      if (signal?.aborted) return;
      if (position.fromNumber === undefined || !(error instanceof WaybillError && error.retryable)) throw error;
      if (answered) onLost?.(error);
    }
    await backoff.pause(signal);
  }
}
