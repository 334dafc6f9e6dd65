import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { hasReason } from '../../base/errors.js';
import type { Scheduler } from '../../base/scheduler.js';
import { TimeSlice } from '../../base/time-slice.js';
import { type Entry, EventReader } from '../../queue/index.js';
import type { Catalog } from '../catalog/catalog.js';
import { RawEvent } from '../publish/raw-event.js';
import type { LiveClient } from './clients.js';

export interface Found {
  readonly entry: Entry;
  readonly type: string;
}

/**
 * The events of some types in a client's queue, a page at a time. Dead letters are left out in a dead-letter client,
 * which gets them whatever its group may receive. So is what is damaged, which cannot be handed out either.
 */
export async function* revokedEvents(
  { catalog, scheduler }: { readonly catalog: Catalog; readonly scheduler: Scheduler },
  { id, queue }: LiveClient,
  types: ReadonlySet<string>,
): AsyncGenerator<Found[]> {
  const [reader, raw, slice] = [new EventReader(queue), new RawEvent(), new TimeSlice(scheduler)];
  const isExempt = ({ note }: Entry): boolean =>
    note?.deadLetter !== undefined &&
    note.deadLetter.reason !== DeadLetterReason.UNCLAIMED &&
    catalog.takesDeadLetters(id);
  const damaged = new Set<object>();
  let [from, reading] = [-Infinity, {}];
  const isSound = (page: object): boolean => !damaged.has((reading = page));
  for (;;) {
    try {
      for await (const entries of queue.scan(from, isSound)) {
        const found: Found[] = [];
        for (const entry of entries.filter((each) => !isExempt(each))) {
          const event = reader.atHand(entry) ?? (await reader.read(entry).catch(unlessDamaged));
          const type = event && raw.read(event).type;
          if (type && types.has(type)) found.push({ entry, type });
        }
        yield found;
        from = entries.at(-1)!.position + 1;
        if (slice.due) await slice.rest();
      }
      return;
    } catch (error) {
      unlessDamaged(error);
      damaged.add(reading);
    }
  }
}

function unlessDamaged(error: unknown): undefined {
  if (!hasReason(error, 'STORE_DAMAGED')) throw error;
}
