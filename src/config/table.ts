import type { DescField, DescMessage } from '@bufbuild/protobuf';
import { ClientGroupSchema } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientSchema, SubscriptionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { AclSchema, IdentitySchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { BrokerConfigurationSchema, TerritoryConfigurationSchema } from '../../gen/ts/waybill/v1/config_pb.js';
import { EventTypeSchema, FieldSchema, ProtobufDefinitionSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { GatewayPeerSchema, GatewaySchema, SharedTypeSchema } from '../../gen/ts/waybill/v1/gateway_pb.js';
import { SecuritySettingsSchema, TokenIssuerSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { MemberSchema } from '../../gen/ts/waybill/v1/territory_pb.js';

// Every field of a message under `Configuration` is part of ADL without being named here: a message is a block, and
// anything else is a property, under the field's JSON name. This table has only what a descriptor cannot say. A field
// with the option `debug_redact` is a secret, which no export or plan shows.

export interface BlockRules<Key extends string = string> {
  /** The field that stands between the keyword and the brace. It identifies the block among its neighbours. */
  readonly label?: Key;
  /** Fields that identify it together with the label. */
  readonly alsoIdentifiedBy?: readonly Key[];
  /** Keywords that differ from the field's name. A repeated block has a singular one. */
  readonly keywords?: Partial<Record<Key, string>>;
  /** Fields that hold names of event types, which are written without quotes. */
  readonly typeNames?: readonly Key[];
  /** Fields that the server sets. No file has them. */
  readonly outputOnly?: readonly Key[];
  /** A message whose properties are written as if they were this block's own. */
  readonly inline?: Key;
  /** The field that holds declarations such as `long id = 1;`. */
  readonly declarations?: Key;
  /** Fields that such a declaration gives, and that are therefore not properties. */
  readonly declared?: readonly Key[];
  /** Fields that are as the file says even in a merge, and are cleared if it is silent. */
  readonly neverMerged?: readonly Key[];
  /** Fields that a merge takes whole from the file if it states one of them, and keeps if it states none. */
  readonly takenTogether?: readonly Key[];
  /** A merge takes the whole block from the file, if the file has it. */
  readonly indivisible?: boolean;
}

function rules<Schema extends DescMessage & { field: Record<string, DescField> }>(
  schema: Schema,
  blockRules: BlockRules<keyof Schema['field'] & string>,
): [DescMessage, BlockRules] {
  return [schema, blockRules];
}

export const TABLE: ReadonlyMap<DescMessage, BlockRules> = new Map([
  rules(BrokerConfigurationSchema, {
    label: 'name',
    inline: 'settings',
    keywords: {
      isDefault: 'default',
      eventTypes: 'eventtype',
      clientGroups: 'clientgroup',
      clients: 'client',
      gateways: 'gateway',
    },
  }),
  rules(EventTypeSchema, {
    label: 'name',
    typeNames: ['name'],
    declarations: 'fields',
    keywords: { infosets: 'infoset' },
    takenTogether: ['fields', 'protobuf'],
    outputOnly: ['revision', 'systemDefined', 'createTime', 'updateTime'],
  }),
  rules(FieldSchema, { declarations: 'fields', declared: ['name', 'type', 'dimensions', 'number', 'mapValue'] }),
  rules(ProtobufDefinitionSchema, { indivisible: true }),
  rules(ClientGroupSchema, {
    label: 'name',
    typeNames: ['canPublish', 'canSubscribe', 'logPublish', 'logAcknowledge'],
    outputOnly: ['systemDefined', 'createTime', 'updateTime'],
  }),
  rules(ClientSchema, {
    label: 'id',
    keywords: { subscriptions: 'subscription' },
    outputOnly: ['accessLabel', 'temporary', 'createTime'],
  }),
  rules(SubscriptionSchema, { label: 'type', alsoIdentifiedBy: ['filter'], typeNames: ['type'] }),
  rules(TerritoryConfigurationSchema, { label: 'name', keywords: { members: 'member' }, neverMerged: ['addresses'] }),
  rules(MemberSchema, {
    label: 'name',
    neverMerged: ['addresses', 'dialAddresses'],
    outputOnly: ['description', 'joinTime', 'local', 'link', 'queue'],
  }),
  rules(GatewaySchema, {
    label: 'remoteTerritory',
    keywords: { peers: 'peer', sharedTypes: 'share' },
    neverMerged: ['peers'],
    outputOnly: ['pause', 'suspension', 'complete', 'reachableTerritories', 'queue', 'createTime'],
  }),
  rules(GatewayPeerSchema, { label: 'broker', outputOnly: ['description', 'complete', 'active', 'link'] }),
  rules(SharedTypeSchema, { label: 'type', typeNames: ['type'], outputOnly: ['synchronized', 'problem'] }),
  rules(SecuritySettingsSchema, { keywords: { issuers: 'issuer' } }),
  rules(TokenIssuerSchema, { label: 'name', indivisible: true }),
  // Adding to an ACL by merging would keep someone in whom the file leaves out.
  rules(AclSchema, { indivisible: true }),
  rules(IdentitySchema, { indivisible: true }),
]);
