// Made-up features, on fields that exist, and the releases that have or lack them.
import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { WireType } from '@bufbuild/protobuf/wire';
import { BrokerSettingsSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import { AclSchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { EnvelopeSchema, HopSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventTypeSchema, FieldSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { ServerSettingsSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { type Feature, FeatureSet, usage } from '../../src/base/feature-set.js';
import { FEATURES } from '../../src/base/features.js';
import { systemEnvironment } from '../../src/transport/system-environment.js';
import { field } from './event-types.js';

export const NOVELTY: Feature = {
  name: 'novelty',
  title: 'novelties',
  fields: [
    EventTypeSchema.field.timeToLive,
    AclSchema.field.authenticators,
    EnvelopeSchema.field.errorsTo,
    BrokerSettingsSchema.field.description,
    ServerSettingsSchema.field.description,
  ],
  usages: [usage(FieldSchema, ({ name }) => name === 'novel')],
  format: 2,
};

/** The environment of a release that has today's features and NOVELTY. */
export const NEWER = { ...systemEnvironment, features: new FeatureSet([...FEATURES.all, NOVELTY]) };

/** A type that uses NOVELTY. */
export const novelType = (name: string): MessageInitShape<typeof EventTypeSchema> => ({
  name,
  fields: [field('int id'), field('string city'), field('int novel')],
});

export const NOVEL_ACL = { users: ['ann'], authenticators: ['staff'] };

export const UNKNOWN_FIELDS = [
  { no: 900, wireType: WireType.Varint, data: Uint8Array.of(7) },
  { no: 901, wireType: WireType.LengthDelimited, data: Uint8Array.of(1, 255) },
];

/** An envelope of a release that is yet to come. */
export const FUTURE_ENVELOPE = {
  ...create(EnvelopeSchema, { trackId: 't', headers: { via: 'web' } }),
  route: [{ ...create(HopSchema, { territory: 'Asia', broker: 'Z' }), $unknown: UNKNOWN_FIELDS }],
  $unknown: UNKNOWN_FIELDS,
};
