import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Entry } from '../model/client.js';
import type { GroupRules } from '../model/definitions.js';
import type { History } from '../model/history.js';
import { anyMayAct } from '../model/op.js';
import { type Check, entriesOf, titleOf } from './check.js';
import { lifetimesOf, mayBeRevoked } from './routing.js';

export const deadLettersHaveCause: Check = {
  rule: 'a dead letter has the cause that it names',
  *find(history) {
    for (const entry of entriesOf(history)) {
      if (!entry.deadLetter || hasCause(history, entry)) continue;
      const reason = DeadLetterReason[entry.deadLetter.reason];
      yield { text: `${titleOf(entry)} is a dead letter for ${reason}.`, at: entry.sightings[0].end };
    }
  },
};

export const expiredEventsStay: Check = {
  rule: 'an expired event is never handed out',
  *find(history) {
    for (const entry of entriesOf(history)) {
      const { event, deadLetter, deliveries } = entry;
      if (deadLetter || event.repairs.length > 0 || deliveries.length === 0) continue;
      const takenBy = Math.max(event.op.end, event.resentUntil);
      const expiredBy = takenBy + Math.max(...lifetimesOf(history, event)) + history.clockErrorMs;
      const late = deliveries.find(({ start }) => start > expiredBy);
      if (late) yield { text: `${titleOf(entry)} was handed out after its time to live.`, at: late.end };
    }
  },
};

export const revokedEventsStay: Check = {
  rule: 'an event is not handed out once its group may no longer receive it',
  *find(history) {
    const { groups, types } = history.definitions;
    for (const entry of entriesOf(history)) {
      const { client, event, deadLetter, deliveries } = entry;
      // Destroying a type takes it off the lists too, and leaves its events.
      if (deadLetter || anyMayAct(types[event.type].calls((rules) => !rules))) continue;
      const late = deliveries.find(({ start, end }) =>
        groups[client.group].always(start, end, (rules) => rules && !rules.canSubscribe.includes(event.type)),
      );
      if (late) yield { text: `${titleOf(entry)} was handed out after its type was revoked.`, at: late.end };
    }
  },
};

function hasCause(history: History, { event, client, deadLetter, sightings }: Entry): boolean {
  const source = client.broker.clients.get(deadLetter!.source);
  const seenAt = sightings[0].end;
  const ever = (test: (rules: GroupRules) => unknown): boolean =>
    history.definitions.groups[source!.group].ever(event.madeAt, seenAt, (rules) => rules?.deadLetters && test(rules));
  if (!source || client !== client.broker.morgue) return false;
  switch (deadLetter!.reason) {
    case DeadLetterReason.EXPIRED:
      return (
        ever(() => true) && seenAt > event.madeAt + Math.min(...lifetimesOf(history, event)) - history.clockErrorMs
      );
    case DeadLetterReason.MAX_DELIVERIES:
      return ever(({ maxDeliveries }) => maxDeliveries);
    case DeadLetterReason.OVERFLOW:
      return ever(({ sheds }) => sheds);
    case DeadLetterReason.REJECTED:
      return event.entries.some(({ releases }) => releases.some(({ rejects, op }) => rejects && !op.refused));
    case DeadLetterReason.NOT_PERMITTED:
      return ever(() => true) && mayBeRevoked(history, event, source, seenAt);
    default:
      return false;
  }
}
