import type { Check } from './check.js';

export const sequenceNumbersLast: Check = {
  rule: "a client's sequence number lasts as long as the client",
  *find({ brokers }) {
    for (const broker of brokers) {
      for (const { of, value, start, end } of broker.readings.filter(({ counter }) => counter === 'lastSequence')) {
        const client = broker.clients.get(of)!;
        const destroyed = client.exists.calls((exists) => !exists).filter((op) => op.doneBy(start));
        const madeAfter = Math.max(0, ...destroyed.map((op) => op.start));
        // The number of an event that is not stored is saved only now and then.
        const kept = client.numbered.filter(
          ({ op }) => op.doneBy(start) && !client.mayBeDestroyed(op.start, end) && !broker.mayCrash(op.start, end),
        );
        const possible = client.numbered.filter(({ op }) => op.mayAct(madeAfter, end));
        const [low, high] = [kept, possible].map((sends) => Math.max(0, ...sends.map(({ sequence }) => sequence)));
        if (value < low || value > high) {
          yield { text: `${client.title} has the number ${value}, and not one from ${low} to ${high}.`, at: end };
        }
      }
    }
  },
};
