import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Edit } from './diff.js';
import { type DefinedType, formatOf } from './type-rules.js';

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

  /** Returns a function that takes it back. */
  add(type: DefinedType): () => void {
    const { name, revision } = type.record;
    const known = this.types.get(name) ?? new Map<string, DefinedType>();
    const before = known.get(revision);
    this.types.set(name, known.set(revision, type));
    return () => void (before ? known.set(revision, before) : known.delete(revision));
  }
}
