import { ChangeDefinitionsRequestSchema } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { AclSchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { ListLoggedEventsRequestSchema } from '../../gen/ts/waybill/v1/event_log_service_pb.js';
import { BrowseFilterSchema } from '../../gen/ts/waybill/v1/queue_browser_pb.js';
import {
  BrowseQueueRequestSchema,
  InsertEventsRequestSchema,
  ReadBrowserRequestSchema,
} from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ClientGroupSchema } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { EnvelopeSchema, EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import {
  ConsumeRequestSchema,
  GiveBackSchema,
  ReceiveRequestSchema,
} from '../../gen/ts/waybill/v1/event_service_pb.js';
import { type EventType, EventTypeSchema, FieldSchema, FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { SecureServerRequestSchema, UpdateUserRequestSchema } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { OpenSessionRequestSchema } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { type Feature, FeatureSet, usage } from './feature-set.js';
import { isPlainName } from './plain-name.js';

// All that Waybill has gained since 0.1.0 and must negotiate. CONTRIBUTING.md says how to add to it.

/** The header in which a caller lists its features, with commas between them. */
export const FEATURES_HEADER = 'waybill-features';

export const PIECES: Feature = { name: 'pieces', title: 'definitions that cross a link in pieces' };

/** A peer that has it passes on the envelope fields that it does not know. One that lacks it refuses the event. */
export const OPEN_ENVELOPE: Feature = { name: 'open-envelope', title: 'envelope fields that are passed on unread' };

/** A caller that lacks it is given such a type as a protobuf definition. */
export const MAPS_AND_JSON: Feature = {
  name: 'maps-and-json',
  title: 'map and json fields',
  usages: [usage(FieldSchema, ({ type }) => type === FieldType.MAP || type === FieldType.JSON)],
  format: 2,
};

const hasQuotedName = ({ fields, retiredNames }: Pick<EventType, 'fields' | 'retiredNames'>): boolean =>
  !fields.every(({ name }) => isPlainName(name)) || !retiredNames.every(isPlainName);

export const ANY_FIELD_NAME: Feature = {
  name: 'any-field-name',
  title: 'field names that need quotes',
  usages: [usage(EventTypeSchema, hasQuotedName), usage(FieldSchema, hasQuotedName)],
  format: 2,
};

export const TYPE_PROTECTION: Feature = {
  name: 'type-protection',
  title: "the protection of a type's old programs",
  fields: [EventTypeSchema.field.protect],
  format: 2,
};

/** A peer that lacks it retires the number of a field that is widened or comes back. */
export const KEPT_NUMBERS: Feature = { name: 'kept-numbers', title: 'fields that keep their numbers' };

/** A peer that lacks it cannot apply such a filter, and sends all events of the type. */
export const KEY_PATHS: Feature = { name: 'key-paths', title: 'filters that name keys as fields', format: 2 };

/** A caller must have it before it relies on these fields, or on what a Consume response says of deadlines and losses. */
export const RETRIES: Feature = {
  name: 'retries',
  title: 'limits on each key, reports of losses and the newer ways to give back',
  fields: [
    ConsumeRequestSchema.field.maxPerKey,
    ConsumeRequestSchema.field.reportLosses,
    ReceiveRequestSchema.field.maxPerKey,
    GiveBackSchema.field.together,
    GiveBackSchema.field.defaultBackoff,
    GiveBackSchema.field.reason,
  ],
};

export const PRIORITIES: Feature = {
  name: 'priorities',
  title: 'priorities',
  fields: [EnvelopeSchema.field.priority, ClientGroupSchema.field.priorities],
  format: 2,
};

export const HISTORY: Feature = {
  name: 'history',
  title: 'history and replay',
  fields: [EventTypeSchema.field.history, ClientSchema.field.startTime, OpenSessionRequestSchema.field.startTime],
  format: 2,
};

/** A server that lacks it would answer with payloads. */
export const PROTO_JSON: Feature = {
  name: 'proto-json',
  title: "events in protobuf's JSON mapping",
  usages: [
    ReceiveRequestSchema,
    ConsumeRequestSchema,
    BrowseQueueRequestSchema,
    ReadBrowserRequestSchema,
    ListLoggedEventsRequestSchema,
  ].map((schema) => usage(schema, ({ format }) => format === EventFormat.PROTO_JSON)),
};

/** One that lacks it would take an ACL of claimed groups for an empty one, and admit everyone. */
export const BEARER_TOKENS: Feature = {
  name: 'bearer-tokens',
  title: 'token issuers and claimed groups',
  fields: [SecuritySettingsSchema.field.issuers, AclSchema.field.claimedGroups],
  format: 2,
};

export const CLOSED_GROUPS: Feature = {
  name: 'closed-groups',
  title: 'the closing of groups without an ACL',
  fields: [SecuritySettingsSchema.field.closedGroups, SecureServerRequestSchema.field.closedGroups],
  format: 2,
};

export const PASSWORD_OVERLAP: Feature = {
  name: 'password-overlap',
  title: 'an overlap of two passwords',
  fields: [UpdateUserRequestSchema.field.overlap],
};

export const EACH_TYPE_FILTERS: Feature = {
  name: 'each-type-filters',
  title: 'filters that read the fields of each type in a queue',
  fields: [BrowseFilterSchema.field.eachType],
};

export const REPEATABLE_INSERTS: Feature = {
  name: 'repeatable-inserts',
  title: 'insertions that are safe to repeat',
  fields: [InsertEventsRequestSchema.field.requestId],
};

export const CHANGE_MASKS: Feature = {
  name: 'change-masks',
  title: 'masks on a change of definitions',
  fields: [ChangeDefinitionsRequestSchema.field.eventTypeMask, ChangeDefinitionsRequestSchema.field.clientGroupMask],
};

export const SCHEDULE: Feature = {
  name: 'schedule',
  title: 'scheduled events',
  fields: [EnvelopeSchema.field.deliverTime, EnvelopeSchema.field.delay],
  format: 2,
};

export const IDEMPOTENCY_KEYS: Feature = {
  name: 'idempotency-keys',
  title: 'idempotency keys',
  fields: [EnvelopeSchema.field.idempotencyKey, ClientGroupSchema.field.idempotencyWindow],
  format: 2,
};

// One to a line, so that additions merge.
// prettier-ignore
export const FEATURES = new FeatureSet([
  PIECES,
  OPEN_ENVELOPE,
  MAPS_AND_JSON,
  ANY_FIELD_NAME,
  TYPE_PROTECTION,
  KEPT_NUMBERS,
  KEY_PATHS,
  PROTO_JSON,
  RETRIES,
  PRIORITIES,
  HISTORY,
  BEARER_TOKENS,
  CLOSED_GROUPS,
  PASSWORD_OVERLAP,
  EACH_TYPE_FILTERS,
  REPEATABLE_INSERTS,
  CHANGE_MASKS,
  SCHEDULE,
  IDEMPOTENCY_KEYS,
]);

export function featuresOf(environment: { readonly features?: FeatureSet }): FeatureSet {
  return environment.features ?? FEATURES;
}
