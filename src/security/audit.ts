import type { Connection } from '../../gen/ts/waybill/v1/client_pb.js';
import type { Clock } from '../base/clock.js';
import { hasReason, type WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import { describeIdentity } from './acl.js';

const MINUTE_MS = 60_000;

type Who = Pick<Connection, 'address' | 'identity'>;

export function isRefusal(error: unknown): error is WaybillError {
  return hasReason(error, 'UNAUTHENTICATED', 'PERMISSION_DENIED', 'ENCRYPTION_REQUIRED');
}

export function describeCaller({ identity, address }: Who): string {
  return `${identity ? describeIdentity(identity) : 'An anonymous caller'} at ${address}`;
}

/** Writes who was refused to a log. Anyone can provoke that, so past a limit each minute it only counts. */
export class Refusals {
  private count = 0;

  constructor(
    private readonly log: Log,
    private readonly clock: Clock,
  ) {}

  /** A cause that is text is what the log may know and the caller may not. */
  record(who: Who, action: string, { message, cause }: WaybillError): void {
    if (this.count === 0) this.clock.after(MINUTE_MS, () => this.endMinute());
    if (++this.count > LIMITS.auditedRefusals) return;
    const why = typeof cause === 'string' ? cause : message;
    this.log.warning('ACCESS_REFUSED', `${describeCaller(who)} was refused ${action}: ${why}`);
  }

  private endMinute(): void {
    const unlisted = this.count - LIMITS.auditedRefusals;
    this.count = 0;
    if (unlisted > 0) this.log.warning('ACCESS_REFUSED', `${unlisted} more calls were refused in the last minute.`);
  }
}
