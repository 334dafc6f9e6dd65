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
  private readonly types = new Map<string, Map<string, DefinedType>>();

  get(typeName: string, revision: string): DefinedType | undefined {
    return this.types.get(typeName)?.get(revision);
  }

  of(typeName: string): Iterable<DefinedType> {
    return this.types.get(typeName)?.values() ?? [];
  }

  add(type: EventType): void {
    const known = this.types.get(type.name) ?? new Map<string, DefinedType>();
    this.types.set(type.name, known.set(type.revision, storedType(type)));
  }
}
