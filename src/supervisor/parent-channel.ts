import { type Reason, WaybillError } from '../base/errors.js';
import type { Server } from '../server/server.js';
import { answerFrom, type LogAnswer, type LogQuestion } from './log-questions.js';

// The server's end of Node's channel between a supervisor and its child. No other process can reach that channel, so it
// needs no credentials, and the system closes it however the supervisor ends.

/** Set in the environment of a supervised server. Other process managers open such a channel too, for their own use. */
export const SUPERVISED = 'WAYBILL_SUPERVISED';

export interface ToServer {
  readonly id: number;
  readonly question: LogQuestion;
}

export type ToSupervisor =
  | { readonly kind: 'ready'; readonly address: string }
  | { readonly kind: 'answer'; readonly id: number; readonly answer: LogAnswer }
  | { readonly kind: 'error'; readonly id: number; readonly reason: Reason; readonly message: string };

/** Tells the supervisor that the server is up, answers it, and stops the server if it goes. Returns what undoes that. */
export function openParentChannel(server: Server): () => void {
  // A send fails only if the supervisor has gone, which `onLost` sees to.
  const send = (message: ToSupervisor): void => void process.send?.(message, undefined, {}, () => undefined);
  const answer = async ({ id, question }: ToServer): Promise<void> => {
    try {
      if (server.unavailable) throw server.unavailable;
      send({ kind: 'answer', id, answer: await answerFrom(server.log.entries, question) });
    } catch (error) {
      const { reason, message } = WaybillError.from(error);
      send({ kind: 'error', id, reason, message });
    }
  };
  const onMessage = (message: unknown): void => void answer(message as ToServer);
  const onLost = (): void => {
    server.log.alert('SUPERVISOR_LOST', 'The supervisor ended without stopping this server, which now stops too.');
    server.requestStop('its supervisor is gone');
  };
  process.on('message', onMessage).on('disconnect', onLost);
  if (process.connected) send({ kind: 'ready', address: server.addresses.listen });
  else onLost();
  return () => void process.off('message', onMessage).off('disconnect', onLost);
}
