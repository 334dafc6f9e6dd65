import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { Signal } from '../../base/signal.js';
import { endWithCall } from '../data/call-session.js';
import { implement } from '../service.js';

export const sessionService = implement(SessionService, {
  async openSession(request, call) {
    const broker = call.broker({ broker: request.broker });
    const { session, created } = await broker.sessions.open(request, call.caller);
    // Nobody would ever learn the token of a call that was cancelled meanwhile.
    if (call.signal.aborted) session.end('its caller had gone');
    const clientId = session.client.id;
    const lastSequence = BigInt(broker.producers.last(clientId, ''));
    const features = [...broker.features.names];
    const gaps = request.startTime && broker.replays.startGapsOf(clientId);
    return { session: session.token, clientId, sessionId: BigInt(session.id), created, lastSequence, features, gaps };
  },

  async *holdSession(request, call) {
    const session = call.broker(request).sessions.byToken(request.session, call.caller);
    const over = new Signal();
    const letIdle = session.keep();
    const stopListening = session.onEnd(over.notify);
    call.signal.addEventListener('abort', over.notify);
    try {
      yield {};
      while (!session.endError && !call.signal.aborted) await over.wait();
      if (session.endError) throw session.endError;
    } finally {
      stopListening();
      letIdle();
      endWithCall(session, call.signal);
    }
  },

  async closeSession(request, call) {
    const broker = call.broker(request);
    const { caller } = call;
    const session = broker.sessions.byToken(request.session, caller);
    if (request.destroyClient)
      await broker.catalog.change((draft) => draft.deleteClient(session.client.id), { caller });
    await broker.sessions.close(session);
    return {};
  },
});
