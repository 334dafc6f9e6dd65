import { anyMayAct } from '../model/op.js';
import type { Check } from './check.js';
import { mayRepeat } from './routing.js';

export const historyIsExact: Check = {
  rule: 'history has each unaddressed event of its types once, or tells of a gap',
  *find(history) {
    for (const broker of history.brokers) {
      if (!broker.kept) continue;
      const { events, whole } = broker.kept;
      for (const event of history.events) {
        const { op, origin, type } = event;
        const count = events.filter((kept) => kept === event).length;
        const remade = anyMayAct(history.definitions.types[type].calls((rules) => !rules));
        const may = !op.refused && !event.addressee && !event.repair;
        const must = may && op.confirmed && origin === broker && whole.includes(type) && !remade;
        if (count >= Number(must) && count <= (may && mayRepeat(history, event) ? Infinity : Number(may))) continue;
        yield { text: `The history of ${broker.name} has #${event.number} ${count} times.` };
      }
    }
  },
};
