import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type ChangeLock as Holding, ChangeLockSchema } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import type { Clock } from '../../base/clock.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Session } from '../clients/session.js';

/** The lock by which administrators agree to take turns. It stops no change, and ends with the session that holds it. */
export class ChangeLock {
  private held: { session: Session; sinceMs: number; stopWatching: () => void } | undefined;

  constructor(private readonly clock: Clock) {}

  get holder(): Session | undefined {
    return this.held?.session;
  }

  /** Returns whether the session now holds it. */
  acquire(session: Session): boolean {
    session.touch();
    this.held ??= { session, sinceMs: this.clock.now(), stopWatching: session.onEnd(() => (this.held = undefined)) };
    return this.held.session === session;
  }

  release(session: Session): void {
    if (this.held?.session !== session) {
      const state = this.held ? `the client ${quote(this.held.session.client.id)} does` : 'nobody does';
      throw new WaybillError('LOCK_NOT_HELD', `This session does not hold the change lock: ${state}.`);
    }
    this.held.stopWatching();
    this.held = undefined;
  }

  describe(): Holding | undefined {
    if (!this.held) return undefined;
    const { session, sinceMs } = this.held;
    return create(ChangeLockSchema, {
      clientId: session.client.id,
      sessionId: BigInt(session.id),
      user: session.caller.connection.identity?.user,
      acquireTime: timestampFromMs(sinceMs),
    });
  }
}
