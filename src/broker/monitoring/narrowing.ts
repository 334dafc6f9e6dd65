import type { DescEnum } from '@bufbuild/protobuf';
import { type ActivityFilter, ActivityKind, ActivityKindSchema } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { type TraceFilter, TraceKind, TraceKindSchema } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkTypePattern, matchesType } from '../../schema/type-names.js';
import type { Happening } from './activity.js';
import { cut, type Step } from './step.js';

type Test<Value> = (value: Value | undefined) => boolean;

const ACTIVITY_KINDS = {
  client: ActivityKind.CLIENT,
  clientGroup: ActivityKind.CLIENT_GROUP,
  eventType: ActivityKind.EVENT_TYPE,
  territory: ActivityKind.TERRITORY,
};

export function asksForHandOuts(filter: TraceFilter | undefined): boolean {
  return filter?.kinds.includes(TraceKind.HAND_OUT) ?? false;
}

export function traceTest(filter: TraceFilter | undefined): (step: Step) => boolean {
  const isUsual = (kind: TraceKind): boolean => kind !== TraceKind.HAND_OUT;
  if (!filter) return ({ kind }) => isUsual(kind);
  const isKind = filter.kinds.length > 0 ? kindTest(TraceKindSchema, filter.kinds) : isUsual;
  const isType = typeTest(filter.eventTypes);
  const isClient = oneOf('filter.client_ids', filter.clientIds);
  const isEvent = oneOf('filter.event_ids', filter.eventIds);
  const isTrack = oneOf('filter.track_ids', filter.trackIds.map(cut));
  return ({ kind, event, scene }) =>
    isKind(kind) &&
    isEvent(event.id) &&
    isTrack(event.trackId) &&
    (isClient(scene.clientId) || isClient(scene.queue) || isClient(scene.targetQueue)) &&
    isType(event.type);
}

export function activityTest(filter: ActivityFilter | undefined): (happening: Happening) => boolean {
  if (!filter) return () => true;
  const isKind = kindTest(ActivityKindSchema, filter.kinds);
  const isType = typeTest(filter.eventTypes);
  const isClient = oneOf('filter.client_ids', filter.clientIds);
  return ({ change }) =>
    isKind(change.case && ACTIVITY_KINDS[change.case]) &&
    isClient(change.case === 'client' ? change.value.clientId : undefined) &&
    (filter.eventTypes.length === 0 || typesIn(change).some(isType));
}

/** An empty list lets everything pass. */
export function oneOf<Value>(field: string, values: readonly Value[]): Test<Value> {
  checkCount(field, values);
  const set = new Set<Value | undefined>(values);
  return set.size === 0 ? () => true : (value) => set.has(value);
}

function kindTest(schema: DescEnum, kinds: readonly number[]): Test<number> {
  const unknown = kinds.find((kind) => kind === 0 || !schema.value[kind]);
  if (unknown === undefined) return oneOf('filter.kinds', kinds);
  const message = `filter.kinds has ${unknown}, which names no ${schema.name}. Leave the list empty for every kind.`;
  throw new WaybillError('INVALID_ARGUMENT', message, { field: 'filter.kinds' });
}

function typeTest(patterns: readonly string[]): (name: string) => boolean {
  checkCount('filter.event_types', patterns);
  patterns.forEach(checkTypePattern);
  return (name) => patterns.length === 0 || patterns.some((pattern) => matchesType(pattern, name));
}

function typesIn(change: Happening['change']): string[] {
  if (change.case !== 'eventType') return [];
  const { created = [], definitionChanged = [], infosetsChanged = [], destroyed = [] } = change.value;
  return [...created, ...definitionChanged, ...infosetsChanged, ...destroyed];
}

function checkCount(field: string, values: readonly unknown[]): void {
  if (values.length <= LIMITS.monitorFilterValues) return;
  const message = `${field} has ${values.length} values, and the limit is ${LIMITS.monitorFilterValues}. Name fewer, or none.`;
  throw new WaybillError('LIMIT_EXCEEDED', message, { limit: 'monitor_filter_values' });
}
