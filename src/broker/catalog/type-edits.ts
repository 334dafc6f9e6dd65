import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { UpdateInfosetsRequest } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkDistinct } from '../../base/field-checks.js';
import { withOwnFields } from '../../schema/protobuf-view.js';
import { checkTypeName } from '../../schema/type-names.js';
import type { Draft } from './draft.js';

// What the API's calls on event types write into a draft.

/** Creates or redefines types. Tools keep infosets with a type, and a definition that does not name them keeps them. */
export function setTypes(draft: Draft, types: readonly EventType[], mustCreate = false): void {
  checkDistinct('event_types', types);
  for (const type of types) {
    const existing = draft.type(type.name);
    if (existing && mustCreate) {
      throw new WaybillError('EVENT_TYPE_EXISTS', `The event type ${quote(type.name)} exists already.`, {
        type: type.name,
      });
    }
    draft.replaceType({ ...withOwnFields(type, existing), infosets: { ...existing?.infosets, ...type.infosets } });
  }
}

export function updateInfosets(draft: Draft, request: UpdateInfosetsRequest): void {
  const type = draft.requireType(request.type);
  const infosets = new Map(Object.entries(type.infosets));
  for (const name of new Set(request.remove)) {
    if (!infosets.delete(name) && !request.allowMissing) throw infosetNotFound(type, name);
  }
  if (request.removeOthers) infosets.clear();
  checkDistinct('set', request.set);
  for (const { name, content = {} } of request.set) {
    checkTypeName(name, 'infoset name');
    infosets.set(name, content);
  }
  draft.putType({ ...type, infosets: Object.fromEntries(infosets) });
}

export function infosetNotFound(type: EventType, name: string): WaybillError {
  const message = `The event type ${quote(type.name)} has no infoset ${quote(name)}.`;
  return new WaybillError('INFOSET_NOT_FOUND', message, { type: type.name });
}
