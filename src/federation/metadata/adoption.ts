import type { Fact, Version } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Draft } from '../../broker/catalog/catalog.js';
import { withoutRevived } from '../../schema/field-shapes.js';
import { splitKey } from './keys.js';
import { alike, alikeButForNotes, mergeGroup, mergeType } from './merge.js';
import { descends } from './version.js';

/** What came of putting a winning definition into the catalog. */
export interface Adoption {
  /** Whether the winner overrules something in the Broker's own definition. */
  readonly changed: boolean;
  /** Whether the result is not quite the winner, so that the others must hear of it. */
  readonly adjusted: boolean;
}

/** Writes a fact about a type or a group, which has beaten the version `held`, into a draft. */
export function adopt(draft: Draft, { key, version, value }: Fact, held: Version): Adoption {
  const [kind, name] = splitKey(key);
  const own = kind === 'type' ? draft.type(name) : draft.group(name);
  // A new generation has nothing to do with the old one, which was destroyed meanwhile.
  if (version!.destroyed || (version!.generation !== held.generation && held.stamp > 0n)) {
    if (kind === 'type') draft.deleteType(name);
    else draft.deleteGroup(name);
  }
  if (value.case === 'type') return adoptType(draft, value.value, held.stamp === 0n || !descends(version!, held));
  if (value.case === 'group') return adoptGroup(draft, value.value);
  return { changed: own !== undefined, adjusted: false };
}

function adoptType(draft: Draft, winner: EventType, apart: boolean): Adoption {
  const own = draft.type(winner.name);
  // A winner that knew of a retired number and uses it all the same has brought its field back.
  const merged = own && mergeType(winner, apart ? own : withoutRevived(own, winner), apart);
  if (!merged) draft.deleteType(winner.name);
  draft.putType(merged ?? winner);
  return {
    changed: !own || !(apart ? alikeButForNotes(own, winner) : alike(EventTypeSchema, own, winner)),
    adjusted: merged !== undefined && !alike(EventTypeSchema, merged, winner),
  };
}

function adoptGroup(draft: Draft, winner: ClientGroup): Adoption {
  const own = draft.group(winner.name);
  const merged = mergeGroup(winner, own, (type) => draft.type(type) !== undefined);
  if (own && (own.lifeCycle !== merged.lifeCycle || own.storageType !== merged.storageType))
    draft.deleteGroup(own.name);
  draft.putGroup(merged);
  return {
    changed: !own || !alike(ClientGroupSchema, own, winner),
    adjusted: !alike(ClientGroupSchema, merged, winner),
  };
}
