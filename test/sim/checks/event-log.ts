import type { BrokerHistory } from '../model/broker.js';
import type { Client } from '../model/client.js';
import type { Event } from '../model/event.js';
import type { History } from '../model/history.js';
import { anyMayAct, type Op } from '../model/op.js';
import type { Check } from './check.js';
import { mayBeVolatile, mayRepeat } from './routing.js';

export const eventLogIsExact: Check = {
  rule: 'the event log has each listed publish and acknowledgement once',
  *find(history) {
    for (const broker of history.brokers) {
      const counts = new Map<string, number>();
      for (const { event, acknowledger = '' } of broker.logged.values()) {
        const name = `${event.number} ${acknowledger}`;
        counts.set(name, (counts.get(name) ?? 0) + 1);
      }
      for (const event of history.events) {
        const published = event.origin === broker && !event.repair ? [event.op] : [];
        const subjects = new Map<Client | undefined, Op[]>([[undefined, published]]);
        for (const { client, removals } of event.entries.filter(({ client }) => client.broker === broker)) {
          const acknowledgements = removals.filter(({ acknowledges }) => acknowledges).map(({ op }) => op);
          subjects.set(client, [...(subjects.get(client) ?? []), ...acknowledgements]);
        }
        for (const [client, ops] of subjects) {
          const count = counts.get(`${event.number} ${client?.id ?? ''}`) ?? 0;
          const low = ops.filter((op) => mustBeLogged(history, broker, event, client, op)).length;
          const high = !client && mayRepeat(history, event) ? Infinity : ops.filter((op) => !op.refused).length;
          if (count >= low && count <= high) continue;
          const what = client ? `its acknowledgement by ${client.id}` : 'its publishing';
          yield { text: `The event log of ${broker.name} has #${event.number} ${count} times for ${what}.` };
        }
      }
    }
  },
};

/** @param client Who acknowledged it. Unset for its publishing. */
function mustBeLogged(
  history: History,
  broker: BrokerHistory,
  event: Event,
  client: Client | undefined,
  op: Op,
): boolean {
  const { start, end } = op;
  const [group, list] = client ? ([client.group, 'logAcknowledge'] as const) : ([event.group, 'logPublish'] as const);
  if (!op.confirmed || !broker.logging.always(start, end, (on) => on) || anyMayAct(broker.blindTrims, start)) {
    return false;
  }
  const inMemory = mayBeVolatile(history, event) || (client && event.entries.some((entry) => entry.client.volatile));
  // A transaction that outlives its client acknowledges nothing.
  if ((inMemory && broker.mayStop(event.madeAt)) || client?.mayBeDestroyed(event.madeAt, end)) return false;
  return history.definitions.surelyLists(group, list, event.type, start, end);
}
