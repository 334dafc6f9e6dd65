import { create } from '@bufbuild/protobuf';
import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { BrokerSettingsSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import { type ClientGroup, ClientGroupSchema, LifeCycle } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, ClientSchema, type Subscription } from '../../gen/ts/waybill/v1/client_pb.js';
import type { BrokerConfiguration } from '../../gen/ts/waybill/v1/config_pb.js';
import { type EventType, EventTypeSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { ServerSettingsSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { quote } from '../base/errors.js';
import { TimeSlice } from '../base/time-slice.js';
import { systemScheduler } from '../base/scheduler.js';
import { defineClient } from '../broker/catalog/client-rules.js';
import { systemWildcard } from '../broker/catalog/field-rules.js';
import { ADMIN_GROUP, adminGroup, defineGroup, lists, TYPE_LIST_NAMES } from '../broker/catalog/group-rules.js';
import { typeNotFound } from '../broker/catalog/not-found.js';
import { type DefinedType, defineEventType } from '../broker/catalog/type-rules.js';
import { ACTIVITY_TYPES, TRACE_TYPES } from '../broker/monitoring/system-types.js';
import { checkBrokerSettings } from '../broker/settings.js';
import { compileFilter } from '../filter/filter.js';
import { parse } from '../filter/parser.js';
import { Source as FilterSource } from '../filter/source.js';
import { defineType } from '../schema/define-type.js';
import { Schema } from '../schema/schema.js';
import { checkTypeName, checkTypePattern, isSystemTypeName, isWildcard } from '../schema/type-names.js';
import { checkServerSettings } from '../server/settings.js';
import { combine } from './merge.js';
import { attemptAt, attemptOn, type Facts, placeInSubscription, placeInType } from './places.js';
import { brokersOf, type ParsedFile } from './read.js';
import { GROUPS, TYPES } from './record-kinds.js';
import { checkGateway, checkPlace, placeOf } from './site-check.js';
import type { Source } from './source.js';

const NO_TIME = create(TimestampSchema);
const ANY_GROUP = create(ClientGroupSchema);

// What every Broker has from its start.
const BUILT_IN_TYPES = new Map<string, DefinedType>(
  [...ACTIVITY_TYPES.values(), ...TRACE_TYPES.values()].map(({ name, definition }) => [
    name,
    defineEventType(create(EventTypeSchema, definition), undefined, true),
  ]),
);
const ADMIN = defineGroup({ ...adminGroup(), canSubscribe: [...BUILT_IN_TYPES.keys()] }, undefined, true);

/** Notes all that can be told from the file alone. What it uses but does not define is a warning: the Broker may have it. */
export async function checkAlone({ source, configuration }: ParsedFile): Promise<void> {
  const { server } = configuration;
  if (server) attemptOn(source, ServerSettingsSchema, server, () => checkServerSettings(server));
  for (const broker of brokersOf(configuration)) await new BrokerCheck(source, broker, false).run();
}

/** The same for a Broker that is yet to be created, and so has nothing that the file does not give it. */
export async function checkNewBroker(source: Source, broker: BrokerConfiguration): Promise<void> {
  await new BrokerCheck(source, broker, true).run();
}

/** A temporary client would be gone before anyone used it, and applying the file again would make it anew. */
export function checkClientLasts(source: Source, client: Client, group: ClientGroup | undefined): void {
  if (group?.lifeCycle !== LifeCycle.DESTROY_ON_DISCONNECT) return;
  const fault = `The group ${quote(group.name)} destroys its clients on disconnect`;
  source.error(
    source.offsetOf(client, ClientSchema.field.group),
    `${fault}, so a file cannot define ${quote(client.id)}.`,
  );
}

class BrokerCheck {
  /** Only a type that is subscribed to has its schema kept. One with errors has none, and is not held against its users. */
  private readonly schemas = new Map<string, Schema | undefined>();
  private readonly groups = new Map([[ADMIN_GROUP, ADMIN]]);
  private readonly missed = new Set<string>();

  constructor(
    private readonly source: Source,
    private readonly broker: BrokerConfiguration,
    private readonly isNew: boolean,
  ) {}

  async run(): Promise<void> {
    const { settings } = this.broker;
    if (settings) attemptOn(this.source, BrokerSettingsSchema, settings, () => checkBrokerSettings(settings));
    const slice = new TimeSlice(systemScheduler);
    const { clients, gateways } = this.broker;
    const filtered = [
      ...clients.flatMap(({ subscriptions }) => subscriptions),
      ...gateways.flatMap(({ sharedTypes }) => sharedTypes),
    ];
    const subscribed = new Set(filtered.map(({ type }) => type));
    await slice.each(this.broker.eventTypes, (type) => this.checkType(type, subscribed.has(type.name)));
    await slice.each(this.broker.clientGroups, (group) => this.checkGroup(group));
    await slice.each(this.broker.clients, (client) => this.checkClient(client));
    this.checkSite();
  }

  private checkSite(): void {
    const { source, broker } = this;
    const kind = placeOf(broker)?.kind;
    checkPlace(source, broker);
    for (const gateway of broker.gateways.filter((each) => !source.isDamaged(each))) {
      const offset = source.offsetOf(gateway);
      if (!kind) this.lacks(offset, 'The file has a gateway, but no territory or cluster');
      const schemaOf = (type: string): Schema | undefined => {
        this.needType(type, offset);
        return this.schemaOf(type);
      };
      checkGateway(source, gateway, gateway, { kind, before: undefined, schemaOf });
    }
  }

  private checkType(type: EventType, subscribed: boolean): void {
    const { source } = this;
    if (isSystemTypeName(type.name)) return this.checkBuiltInType(type);
    if (type.protobuf && source.isDamaged(type)) return void this.schemas.set(type.name, undefined);
    const defined = attemptAt(
      source,
      (facts) => placeInType(source, type, facts),
      () => defineType(type),
    );
    const known = subscribed && defined && !source.isDamaged(type);
    this.schemas.set(type.name, known ? Schema.of(defined) : undefined);
  }

  private checkBuiltInType(type: EventType): void {
    const { source } = this;
    const builtIn = BUILT_IN_TYPES.get(type.name);
    if (!builtIn) this.schemas.set(type.name, undefined);
    if (type.fields.length > 0 || type.protobuf) {
      const message = 'Types in the scope Broker are built in. A file can give them infosets, but no fields.';
      return source.error(source.offsetOf(type), message, 'SYSTEM_DEFINED');
    }
    const merged = combine(TYPES.block, builtIn?.record, type, { source, replace: false });
    attemptAt(
      source,
      (facts) => placeInType(source, type, facts),
      () => defineEventType(merged, builtIn, false),
    );
  }

  private checkGroup(group: ClientGroup): void {
    const { source } = this;
    const builtIn = group.name === ADMIN_GROUP ? ADMIN : undefined;
    const merged = combine(GROUPS.block, builtIn, group, { source, replace: false });
    this.groups.set(group.name, merged);
    if (!source.isDamaged(group))
      attemptOn(source, ClientGroupSchema, group, () => defineGroup(merged, builtIn, false));
    for (const list of TYPE_LIST_NAMES) {
      for (const [index, type] of group[list].entries()) {
        const offset = source.offsetOfItem(group[list], index) ?? source.offsetOf(group, ClientGroupSchema.field[list]);
        if (isWildcard(type)) source.error(offset, `${list} takes the names of event types, not wildcards.`);
        else
          attemptAt(
            source,
            () => offset,
            () => this.needType(type, offset),
          );
      }
    }
  }

  private checkClient(client: Client): void {
    const { source } = this;
    const group = this.groups.get(client.group);
    if (!source.isDamaged(client)) {
      attemptOn(source, ClientSchema, client, () => defineClient(client, undefined, group ?? ANY_GROUP, NO_TIME));
      checkClientLasts(source, client, group);
      if (client.group === '')
        this.lacks(source.offsetOf(client), `The file gives the client ${quote(client.id)} no group`);
      else if (!group) {
        this.lacks(
          source.offsetOf(client, ClientSchema.field.group),
          `The file does not define the client group ${quote(client.group)}`,
        );
      }
    }
    for (const subscription of client.subscriptions) {
      const place = (facts: Facts): number | undefined => placeInSubscription(source, subscription, facts);
      attemptAt(source, place, () => this.checkSubscription(subscription, group));
    }
  }

  private checkSubscription(subscription: Subscription, group: ClientGroup | undefined): void {
    const { type, filter } = subscription;
    const offset = this.source.offsetOf(subscription);
    checkTypePattern(type);
    if (!isWildcard(type)) {
      this.needType(type, offset);
      if (group && !this.source.isDamaged(group) && !lists(group, 'canSubscribe', type)) {
        this.lacks(offset, `The file does not put ${type} in canSubscribe of the group ${quote(group.name)}`);
      }
    } else if (isSystemTypeName(type)) throw systemWildcard();
    const schema = this.schemaOf(type);
    if (schema || isWildcard(type)) compileFilter(filter, schema);
    else parse(new FilterSource(filter));
  }

  private schemaOf(name: string): Schema | undefined {
    return this.schemas.get(name) ?? BUILT_IN_TYPES.get(name)?.schema;
  }

  private needType(name: string, offset: number | undefined): void {
    if (this.schemas.has(name) || BUILT_IN_TYPES.has(name)) return;
    checkTypeName(name);
    if (isSystemTypeName(name)) throw typeNotFound(name);
    this.lacks(offset, `The file does not define the event type ${name}`);
  }

  private lacks(offset: number | undefined, what: string): void {
    if (this.missed.has(what)) return;
    this.missed.add(what);
    if (this.isNew) this.source.error(offset, `${what}, which the new Broker ${quote(this.broker.name)} needs.`);
    else this.source.warn(offset, `${what}, so it applies only to a Broker that already has it.`);
  }
}
