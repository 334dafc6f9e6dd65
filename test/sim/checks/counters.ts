import type { BrokerHistory, Reading } from '../model/broker.js';
import type { TypeName } from '../model/definitions.js';
import type { History } from '../model/history.js';
import { anyMayAct, type Op } from '../model/op.js';
import type { Check } from './check.js';
import { mayRepeat } from './routing.js';

export const countersCount: Check = {
  rule: 'a counter counts what happened since its owner was made',
  *find(history) {
    for (const broker of history.brokers) {
      for (const reading of broker.readings) {
        const { counter, of, value, end } = reading;
        if (counter !== 'published' && counter !== 'acknowledged') continue;
        const [low, high] = boundsOf(history, broker, reading);
        if (value >= low && value <= high) continue;
        yield { text: `${of} on ${broker.name} has ${counter} ${value}, and not from ${low} to ${high}.`, at: end };
      }
    }
  },
};

export const deadLettersNeedTheirClient: Check = {
  rule: 'no event becomes a dead letter while the dead-letter client does not exist',
  *find({ brokers }) {
    for (const { name, readings, morgue } of brokers) {
      const previous = new Map<string, Reading>();
      for (const reading of readings.filter(({ counter }) => counter === 'deadLettered')) {
        const { of, value, start, end } = reading;
        const before = previous.get(of);
        previous.set(of, reading);
        if (!before || before.end > start || value <= before.value) continue;
        if (!morgue.exists.always(before.start, end, (exists) => !exists)) continue;
        yield { text: `The dead letters of ${of} on ${name} rose from ${before.value} to ${value}.`, at: end };
      }
    }
  },
};

export const limitsRefuse: Check = {
  rule: 'a queue that refuses at its limit never passes it',
  *find(history) {
    // The commit of a prepared transaction may take a queue past its limit.
    const prepares = [...history.transactions.values()].flatMap(({ prepare }) => prepare ?? []);
    for (const broker of history.brokers) {
      for (const { counter, of, value, end } of broker.readings) {
        const client = broker.clients.get(of);
        if (counter !== 'length' || !client || anyMayAct(prepares, 0, end)) continue;
        const settings = history.definitions.groups[client.group].possible(0, end).flatMap(({ value }) => value ?? []);
        const limit = Math.max(...settings.map(({ maxLength, sheds }) => (sheds ? Infinity : maxLength || Infinity)));
        if (value > limit) yield { text: `${client.title} has ${value} events, and a limit of ${limit}.`, at: end };
      }
    }
  },
};

/** The least and the most that a counter can rightly show. */
function boundsOf(history: History, broker: BrokerHistory, { counter, of, start, end }: Reading): [number, number] {
  let resets: Op[];
  /** With the time since which its owner must have lasted. */
  let counted: { op: Op; since: number }[];
  /** Whether more may have happened than the history has. */
  let open = false;
  if (counter === 'published') {
    const events = history.events.filter(({ origin, type, repair }) => origin === broker && type === of && !repair);
    resets = history.definitions.types[of as TypeName].calls((rules) => !rules);
    if (history.federated) resets = resets.map((op) => op.echo());
    counted = events.map(({ op }) => ({ op, since: op.start }));
    open = events.some((event) => mayRepeat(history, event));
  } else {
    const client = broker.clients.get(of)!;
    resets = client.exists.calls((exists) => !exists);
    // A prepared transaction can outlast the entries that it acknowledges.
    counted = [...client.entries.values()].flatMap(({ removals, sightings: [{ start: since }] }) =>
      removals.flatMap(({ op, acknowledges }) => (acknowledges ? { op, since } : [])),
    );
  }
  const lastReset = Math.max(0, ...resets.filter((op) => op.doneBy(start)).map((op) => op.start));
  const effects = new Set([...history.transactions.values()].map(({ effect }) => effect));
  const kept = counted.filter(({ op, since }) => {
    // A prepared transaction may take effect long after the first try to commit it, and a stop ends volatile entries.
    const actedBy = counter === 'acknowledged' && effects.has(op) ? op.end : op.start;
    const lasted = !anyMayAct(resets, since, end) && !broker.mayStop(since, actedBy);
    return op.doneBy(start) && lasted && !broker.mayCrash(op.start, end);
  });
  return [kept.length, open ? Infinity : counted.filter(({ op }) => op.mayAct(lastReset, end)).length];
}
