import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { EventTypeService, InfosetSchema } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { hidden } from '../../broker/clients/access.js';
import type { DefinedType, Draft } from '../../broker/catalog/catalog.js';
import { infosetNotFound, setTypes, updateInfosets } from '../../broker/catalog/type-edits.js';
import { typeStats } from '../../broker/monitoring/statistics.js';
import { quote, WaybillError } from '../../base/errors.js';
import { FEATURES, MAPS_AND_JSON } from '../../base/features.js';
import { editFields } from '../../schema/field-edits.js';
import { inferFromJson } from '../../schema/json-samples.js';
import { asProtobuf } from '../../schema/protobuf-view.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { sizeOf, thatFit } from '../reply-size.js';
import { named, required } from '../request-fields.js';
import { type Call, implement } from '../service.js';

export const FIXED_IN_TYPE = ['name', 'infosets', 'revision', 'system_defined', 'create_time', 'update_time'];

export const eventTypeService = implement(EventTypeService, {
  listEventTypes(request, call) {
    const { catalog, access } = call.broker(request);
    const rights = access.for(call.caller);
    const prefix = request.scope && `${request.scope.replace(/::\*?$/, '')}::`;
    const inScope = ({ record }: DefinedType): boolean => record.name.startsWith(prefix);
    if (prefix && ![...catalog.types()].some(inScope)) {
      throw new WaybillError('EVENT_TYPE_NOT_FOUND', `No event type is in the scope ${quote(request.scope)}.`);
    }
    const types = named(request.names, (name) => catalog.type(name), catalog.types());
    const visible = types.filter((type) => inScope(type) && rights.seesType(type.record.name));
    const size = sizeOf(EventTypeSchema);
    const page = pageOf(
      visible,
      request,
      ({ record }) => record.name,
      (type) => size(shown(type, call)),
    );
    return { eventTypes: page.items.map((type) => shown(type, call)), nextPageToken: page.nextPageToken };
  },

  getEventType: (request, call) => ({ eventType: shown(visibleType(request, call), call) }),

  getEventTypeDescriptor(request, call) {
    const { descriptorSet, messageName, revision } = visibleType(request, call).schema;
    return { protobuf: { descriptorSet, messageName }, revision };
  },

  inferEventType(request, call) {
    call.broker(request);
    return inferFromJson(request.name, request.samples);
  },

  async setEventTypes(request, call) {
    const types = required('event_types', request.eventTypes);
    const stored = await change(request, call, (draft) => setTypes(draft, types, request.mustCreate));
    return {
      eventTypes: thatFit(
        EventTypeSchema,
        types.map(({ name }) => stored(name)),
      ),
    };
  },

  async updateEventType(request, call) {
    const update = required('event_type', request.eventType);
    const stored = await change(request, call, (draft) => {
      draft.putType(
        applyMask(EventTypeSchema, draft.requireType(update.name), update, request.updateMask, FIXED_IN_TYPE),
      );
    });
    return { eventType: stored(update.name) };
  },

  async editEventTypeFields(request, call) {
    const edits = required('edits', request.edits);
    const stored = await change(request, call, (draft) =>
      draft.putType(editFields(draft.requireType(request.name), edits, draft.lineageOf(request.name))),
    );
    return { eventType: stored(request.name) };
  },

  async deleteEventTypes(request, call) {
    const names = new Set(required('names', request.names));
    const edit = (draft: Draft): void => {
      for (const name of names) draft.deleteType(request.allowMissing ? name : draft.requireType(name).name);
    };
    const { types } = await call.broker(request).catalog.change(edit, { force: request.force, caller: call.caller });
    return { deleted: types.length };
  },

  listInfosets(request, call) {
    const { record } = visibleType({ broker: request.broker, name: request.type, revision: '' }, call);
    const missing = request.names.find((name) => !Object.hasOwn(record.infosets, name));
    if (missing !== undefined) throw infosetNotFound(record, missing);
    const infosets = named(request.names, (name) => name, Object.keys(record.infosets)).map((name) =>
      create(InfosetSchema, { name, content: request.namesOnly ? undefined : record.infosets[name] }),
    );
    const { items, nextPageToken } = pageOf(infosets, request, ({ name }) => name, sizeOf(InfosetSchema));
    return { infosets: items, nextPageToken };
  },

  async updateInfosets(request, call) {
    const { catalog } = call.broker(request);
    await catalog.change((draft) => updateInfosets(draft, request), { caller: call.caller });
    return { names: Object.keys(catalog.requireType(request.type).record.infosets).sort() };
  },

  getEventTypeStats(request, call) {
    const broker = call.broker(request);
    return { stats: typeStats(broker, request.name), readTime: timestampFromMs(broker.clock.now()) };
  },
});

function shown({ record }: DefinedType, call: Call): EventType {
  const type = { ...record, infosets: {} };
  const wouldMisread = !call.declares(MAPS_AND_JSON) && FEATURES.usedBy(EventTypeSchema, type).includes(MAPS_AND_JSON);
  return wouldMisread ? asProtobuf(type) : type;
}

/**
 * A revision is a hash that only an event or the type itself reveals. So whoever knows one may read its fields, which
 * lets a client decode what was queued before the type was destroyed or its group lost the permission.
 */
function visibleType(request: { broker: string; name: string; revision: string }, call: Call): DefinedType {
  const { catalog, access } = call.broker(request);
  if (request.revision) return catalog.definitionAt(request.revision, request.name);
  const type = catalog.requireType(request.name);
  if (!access.for(call.caller).seesType(request.name)) throw hidden('event type', request.name);
  return type;
}

/** Makes a change, and returns a way to read types as it left them. */
async function change(
  request: { broker: string; force: boolean },
  call: Call,
  edit: (draft: Draft) => void,
): Promise<(name: string) => EventType> {
  const { catalog } = call.broker(request);
  await catalog.change(edit, { force: request.force, caller: call.caller });
  return (name) => shown(catalog.requireType(name), call);
}
