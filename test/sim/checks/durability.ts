import { type Check, lastSeen, titleOf } from './check.js';
import { mayBeRevoked, mayBeVolatile, mayExpire } from './routing.js';

export const preparedTransactionsLast: Check = {
  rule: 'a prepared transaction lasts until it is settled',
  *find({ transactions }) {
    for (const { vanished, externalId } of transactions.values()) {
      if (vanished) yield { text: `The transaction ${externalId} is gone, though nobody settled it.` };
    }
  },
};

export const backupsAreSnapshots: Check = {
  rule: 'a backup has the queues as they stood',
  *find(history) {
    for (const { broker, op, found } of history.backups) {
      for (const { event, queue } of found) {
        // A transaction that was prepared in the backup may be committed by its timeout in the restored copy.
        const prepared = [...history.transactions.values()].some(({ effect }) => effect === event.op);
        if (event.madeAt < op.end && (!event.op.refused || prepared)) continue;
        yield { text: `The backup of ${broker.name} has #${event.number} in ${queue}.`, at: op.end };
      }
      for (const client of broker.lasting.filter(({ volatile }) => !volatile)) {
        for (const entry of client.entries.values()) {
          const { event, sightings, releases, removals, deadLetter } = entry;
          const copies = found.filter((copy) => copy.event === event);
          const here = copies.some(({ queue, source }) => queue === client.id && source === deadLetter?.source);
          const alone = event.entries.length === 1 && event.repairs.length === 0 && !event.producer;
          if (here && alone && removals.some((removal) => removal.op.doneBy(op.start)) && !client.mayBeDestroyed(0)) {
            yield { text: `The backup of ${broker.name} still has ${titleOf(entry)}.`, at: op.end };
          }
          const queuedBy = client.broker === event.origin && !deadLetter && alone ? event.op.end : Infinity;
          const stood = Math.min(queuedBy, sightings[0].end) < op.start && lastSeen(entry) > op.end;
          const stored = !mayBeVolatile(history, event) && !event.entries.some((other) => other.client.volatile);
          // The restored copy goes on from there: it expires, sheds and revokes events, and times transactions out.
          const dropped = mayExpire(history, event) || mayBeRevoked(history, event, client, op.end);
          const stays = !dropped && !releases.some(({ claims }) => claims);
          if (stood && stored && stays && !here && !copies.some(({ source }) => source === client.id)) {
            yield { text: `The backup of ${broker.name} lacks ${titleOf(entry)}.`, at: op.end };
          }
        }
      }
    }
  },
};
