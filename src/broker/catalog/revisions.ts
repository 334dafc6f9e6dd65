import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Edit } from './diff.js';
import { type DefinedType, formatOf, storedType } from './type-rules.js';

/** The revision that an edit takes out of use, if any. */
export function retiredBy({ before, after }: Edit<EventType>): EventType | undefined {
  return before && before.revision !== after?.revision ? formatOf(before) : undefined;
}

/**
 * The past definitions by which queued events are read. A revision is a hash of the fields, so a type that
 * is destroyed and made again either has another, or reads the old events alike.
 */
export class Revisions {
  private readonly types = new Map<string, DefinedType>();

  get(typeName: string, revision: string): DefinedType | undefined {
    return this.types.get(`${typeName}@${revision}`);
  }

  add(type: EventType): void {
    this.types.set(`${type.name}@${type.revision}`, storedType(type));
  }
}
