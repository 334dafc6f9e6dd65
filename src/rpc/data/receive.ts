import type { ReceiveRequest } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import { WireWriter } from '../../base/wire.js';
import { QueuedEventWriter } from '../../broker/consume/queued-event.js';
import { Receiver } from '../../broker/consume/receiver.js';
import { acknowledge } from '../../broker/consume/settlement.js';
import type { Batch } from '../../queue/index.js';
import type { Call } from '../service.js';
import { CallSession } from './call-session.js';

/** Serves `EventService.Receive`. */
export async function receive(request: ReceiveRequest, call: Call): Promise<Buffer> {
  checkSize('max_events', request.maxEvents, LIMITS.batchEvents, 'events');
  const waitMs = checkedMs('wait', request.wait, LIMITS.waitMs);
  const callSession = await CallSession.of(request, call);
  const { broker, session, owned } = callSession;
  const receiver = new Receiver(session.client, session.holder, broker.host.replies);
  session.client.queue.leases.limitKeys(session.holder, request.maxPerKey);
  const out = new WireWriter();
  try {
    const batch = await nextBatch(callSession, receiver, request.maxEvents || 1, waitMs, call.signal);
    let sent = 0;
    try {
      sent = new QueuedEventWriter(broker.catalog, request.format).writeBatch(out, 1, batch);
      broker.flow.handedOut(session.client, batch, sent);
    } finally {
      receiver.putBack(batch, sent);
    }
    if (request.acknowledge && sent > 0) {
      // Its session may have ended, or an operator have deleted some, since they were handed out.
      if (session.endError) throw session.endError;
      const held = batch.entries.slice(0, sent).filter((entry) => entry.isLeasedTo(session.holder));
      await broker.engine.transact((work) => acknowledge(broker.flow, session.client, held, session.holder, work));
    }
  } catch (error) {
    callSession.close();
    throw error;
  }
  if (!owned || session.holder.held.size === 0) callSession.close();
  else {
    session.incidental = true;
    callSession.release();
    out.string(2, session.token);
  }
  return out.finish();
}

/** A call that is cancelled withdraws its request at once, so that it is handed nothing. */
async function nextBatch(
  { broker, session }: CallSession,
  receiver: Receiver,
  maxEvents: number,
  waitMs: number,
  signal: AbortSignal,
): Promise<Batch> {
  const cleanUps: (() => void)[] = [];
  try {
    signal.throwIfAborted();
    return await new Promise<Batch>((resolve, reject) => {
      const giveUp = (error: unknown): void => {
        receiver.cancel();
        reject(error);
      };
      const onAbort = (): void => giveUp(signal.reason);
      receiver.request(maxEvents, resolve, reject);
      signal.addEventListener('abort', onAbort);
      cleanUps.push(() => signal.removeEventListener('abort', onAbort), session.onEnd(giveUp));
      if (waitMs === 0) receiver.hurry();
      else cleanUps.push(broker.clock.after(waitMs, () => receiver.hurry()));
    });
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}
