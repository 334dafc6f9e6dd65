import { create } from '@bufbuild/protobuf';
import { OpenSessionRequestSchema } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import type { Broker } from '../../broker/broker.js';
import type { Session } from '../../broker/clients/session.js';
import { hasReason, WaybillError } from '../../base/errors.js';
import type { Call } from '../service.js';

/** The fields by which a call says which client it acts for. */
export interface ClientChoice {
  readonly broker: string;
  readonly session: string;
  readonly clientId: string;
  readonly group: string;
}

/** The session that a call uses: the one whose token it carries, or one that it opened for itself. */
export class CallSession {
  private readonly letIdle: () => void;

  private constructor(
    readonly broker: Broker,
    readonly session: Session,
    /** Whether the call opened the session. */
    readonly owned: boolean,
  ) {
    this.letIdle = session.keep();
  }

  static async of(choice: ClientChoice, call: Call): Promise<CallSession> {
    const broker = call.broker(choice);
    if (choice.session !== '')
      return new CallSession(broker, broker.sessions.byToken(choice.session, call.caller), false);
    const { clientId, group } = choice;
    const request = create(OpenSessionRequestSchema, { clientId, group, temporary: clientId === '' });
    return new CallSession(broker, (await broker.sessions.open(request, call.caller)).session, true);
  }

  /** Lets go of the session, and leaves it open. */
  release(): void {
    this.letIdle();
  }

  /** Lets go of the session, and ends it if the call opened it. */
  close(call?: Call): void {
    this.release();
    if (this.owned) endWithCall(this.session, call?.signal);
  }
}

/** A session is lost if the caller vanished, and merely ended if the caller finished or the server is stopping. */
export function endWithCall(session: Session, signal: AbortSignal | undefined): void {
  if (hasReason(signal?.reason, 'CANCELLED', 'TIMED_OUT')) session.lose('its stream was lost');
  else session.end(signal?.reason instanceof WaybillError ? signal.reason : 'its call ended');
}
