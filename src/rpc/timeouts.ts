import type { IncomingHttpHeaders } from 'node:http';
import { LONGEST_TIMEOUT_MS } from '../base/clock.js';

const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000 };

/** A timeout of over 24.8 days would end its call at once, in both libraries. It is left to the caller to keep. */
export function dropEndlessTimeout(headers: IncomingHttpHeaders): void {
  const grpc = headers['grpc-timeout'];
  if (typeof grpc === 'string' && parseInt(grpc) * (UNIT_MS[grpc.at(-1)!] ?? 0) > LONGEST_TIMEOUT_MS)
    delete headers['grpc-timeout'];
  if (Number(headers['connect-timeout-ms']) > LONGEST_TIMEOUT_MS) delete headers['connect-timeout-ms'];
}
