import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client, Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { ResourceKind } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import type { TimeSlice } from '../../base/time-slice.js';
import type { Lineage } from '../../schema/define-type.js';
import { withoutRevived } from '../../schema/field-shapes.js';
import type { Schema } from '../../schema/schema.js';
import { checkTypePattern, isSystemTypeName, isWildcard } from '../../schema/type-names.js';
import { defineClient, describeSubscription, sameClient } from './client-rules.js';
import { Conflicts, type Target } from './conflicts.js';
import type { CatalogView } from './view.js';
import { type Diff, type Edit, subscriptionChanges } from './diff.js';
import type { Overlay, Overlays } from './draft.js';
import { dated, systemDefined, systemWildcard } from './field-rules.js';
import type { FilterCache } from './filter-cache.js';
import { defineGroup, lists, TYPE_LIST_NAMES, TYPE_LISTS } from './group-rules.js';
import { groupNotFound, typeNotFound } from './not-found.js';
import { breakingChange, type DefinedType, defineEventType } from './type-rules.js';

const typeTarget = (name: string, destroying = false): Target => ({ kind: ResourceKind.EVENT_TYPE, name, destroying });
const groupTarget = (name: string, destroying = false): Target => ({
  kind: ResourceKind.CLIENT_GROUP,
  name,
  destroying,
});
const clientTarget = (name: string): Target => ({ kind: ResourceKind.CLIENT, name, destroying: false });

export interface ReviewContext {
  /** Whether the Broker itself is defining built-in types and groups. */
  readonly bySystem: boolean;
  /** Whether the change came from another Broker, which has already decided what fields come back. */
  readonly replicated: boolean | undefined;
  readonly lineageOf: (typeName: string) => Lineage;
}

/**
 * Works out what a draft comes to: types first, then the groups and the clients that it names or that depend on those.
 * It changes nothing. Where forcing would override a conflict, the diff is as if it had been forced.
 */
export class Review {
  readonly conflicts = new Conflicts();
  readonly diff: Diff = { types: [], groups: [], clients: [] };
  /** What the types that were put come to. One that was refused is missing, and is not held against its users. */
  readonly types = new Map<string, DefinedType>();
  /** Whether a subscription has a filter that 0.1.0 could not compile. */
  hasKeyPaths = false;
  private readonly groups = new Map<string, ClientGroup>();
  /** Groups and clients that the draft does not name, but affects. */
  private readonly dependentGroups = new Set<string>();
  private readonly dependentClients = new Set<string>();

  constructor(
    private readonly view: CatalogView,
    private readonly filters: FilterCache,
    private readonly draft: Overlays,
    private readonly now: Timestamp,
    private readonly context: ReviewContext,
    private readonly slice: TimeSlice,
  ) {}

  async run(): Promise<void> {
    const { types, groups, clients } = this.draft;
    await this.slice.each(types.deletes, (name) => this.destroyType(name));
    await this.slice.each(types.puts.values(), (type) => this.putType(type));
    await this.slice.each(groups.deletes, (name) => this.destroyGroup(name));
    await this.slice.each(wanted(groups, this.dependentGroups), (group) => this.putGroup(group));
    await this.slice.each(clients.deletes, (id) => this.diff.clients.push({ before: clients.base(id) }));
    await this.slice.each(wanted(clients, this.dependentClients), (client) => this.putClient(client));

    this.checkCount(ResourceKind.EVENT_TYPE, this.diff.types, this.view.types.size, LIMITS.eventTypes);
    this.checkCount(ResourceKind.CLIENT_GROUP, this.diff.groups, this.view.groups.size, LIMITS.clientGroups);
    this.checkCount(ResourceKind.CLIENT, this.diff.clients, this.view.clients.size, LIMITS.clients);
  }

  /** A group as it will be. */
  group(name: string): ClientGroup | undefined {
    return this.draft.groups.puts.has(name)
      ? this.groups.get(name)
      : (this.groups.get(name) ?? this.draft.groups.kept(name));
  }

  private destroyType(name: string): void {
    const before = this.draft.types.base(name)!;
    if (before.systemDefined) {
      this.draft.types.deletes.delete(name);
      return this.conflicts.add(typeTarget(name, true), systemDefined('event type', name, 'cannot be destroyed'));
    }
    this.diff.types.push({ before });
    for (const list of TYPE_LIST_NAMES) {
      for (const group of this.view.listings[list].get(name).keys()) this.dependentGroups.add(group);
    }
    this.affectSubscribers(name);
  }

  private putType(input: EventType): void {
    const { name } = input;
    const before = this.draft.types.deletes.has(name) ? undefined : this.view.types.get(name);
    const { bySystem, replicated, lineageOf } = this.context;
    const lineage = before && lineageOf(name);
    const basis = before && replicated ? { ...before, record: withoutRevived(before.record, input) } : before;
    const defined = this.conflicts.attempt(typeTarget(name), () => defineEventType(input, basis, bySystem, lineage));
    if (!defined) return;
    const record = dated(EventTypeSchema, defined.record, before?.record, this.now);
    this.types.set(name, before?.record === record ? before : { record, schema: defined.schema });
    if (before?.record === record) return;

    this.diff.types.push({ before: before?.record, after: record });
    if (!before || before.schema === defined.schema) return;
    const breaking = breakingChange(basis!.record, record, lineage?.history);
    if (breaking) this.conflicts.add(typeTarget(name), breaking, true);
    this.affectSubscribers(name);
  }

  private affectSubscribers(typeName: string): void {
    for (const id of this.view.subscriptions.get(typeName).values()) this.dependentClients.add(id);
  }

  private destroyGroup(name: string): void {
    const before = this.draft.groups.base(name)!;
    const target = groupTarget(name, true);
    if (before.systemDefined) {
      this.draft.groups.deletes.delete(name);
      return this.conflicts.add(target, systemDefined('client group', name, 'cannot be destroyed'));
    }
    this.diff.groups.push({ before });
    const { clients } = this.draft;
    for (const id of this.view.members.get(name).keys()) {
      if (clients.deletes.has(id)) continue;
      const message = `The client group ${quote(name)} has the client ${quote(id)}, which would be destroyed with its queue.`;
      this.conflicts.add(target, new WaybillError('HAS_DEPENDENTS', message, { group: name, client: id }), true);
      clients.deletes.add(id);
    }
  }

  private putGroup(input: ClientGroup): void {
    const { name } = input;
    const before = this.draft.groups.kept(name);
    const defined = this.conflicts.attempt(groupTarget(name), () => defineGroup(input, before, this.context.bySystem));
    if (!defined) return;
    this.checkLists(defined, before);
    const after = dated(ClientGroupSchema, defined, before, this.now);
    this.groups.set(name, after);
    if (after === before) return;

    this.diff.groups.push({ before, after });
    const lost = before?.canSubscribe.filter((type) => !lists(after, 'canSubscribe', type)) ?? [];
    const members = this.view.members.get(name);
    for (const type of lost) {
      const subscribers = this.view.subscriptions.get(type);
      const candidates = members.size < subscribers.size ? members.keys() : subscribers.values();
      for (const id of candidates) if (members.has(id)) this.dependentClients.add(id);
    }
  }

  /** Takes the types that will not exist out of a group's lists. */
  private checkLists(group: ClientGroup, before: ClientGroup | undefined): void {
    const { types } = this.draft;
    for (const list of TYPE_LIST_NAMES) {
      const field = TYPE_LISTS[list];
      group[list] = group[list].filter((type) => {
        if (types.get(type)) return true;
        const metadata = { type: type.slice(0, 300), group: group.name, field };
        const place = `${field} of the client group ${quote(group.name)}`;
        if (before && lists(before, list, type)) {
          const message = `The event type ${quote(type)} is in ${place}, and would be taken out.`;
          this.conflicts.add(typeTarget(type, true), new WaybillError('HAS_DEPENDENTS', message, metadata), true);
        } else {
          const cure = type.includes('*') ? 'The list takes names, not wildcards' : 'Define the type first';
          const message = `There is no event type ${quote(type)}, but ${place} names it. ${cure}.`;
          this.conflicts.add(groupTarget(group.name), new WaybillError('EVENT_TYPE_NOT_FOUND', message, metadata));
        }
        return false;
      });
    }
  }

  private putClient(input: Client): void {
    const target = clientTarget(input.id);
    const before = this.draft.clients.kept(input.id);
    const group = this.group(input.group);
    if (!group) {
      if (input.group === '') this.conflicts.add(target, invalid('group', 'is required'));
      else if (!this.draft.groups.get(input.group)) this.conflicts.add(target, groupNotFound(input.group));
      return;
    }
    const after = this.conflicts.attempt(target, () => defineClient(input, before, group, this.now));
    if (!after) return;

    const added = new Set(subscriptionChanges({ before, after }).added);
    for (const subscription of added) this.checkNew(subscription, after, group);
    if (this.dependentClients.has(after.id)) {
      after.subscriptions = after.subscriptions.filter((kept) => added.has(kept) || this.survives(kept, after, group));
    }
    if (!before || !sameClient(before, after)) this.diff.clients.push({ before, after });
  }

  private checkNew(subscription: Subscription, client: Client, group: ClientGroup): void {
    const fault = this.faultOf(subscription, group);
    if (!fault) return;
    const message = `The client ${quote(client.id)} cannot have a ${describeSubscription(subscription)}. ${fault.message}`;
    const metadata = { ...fault.metadata, ...factsOf(subscription, client) };
    this.conflicts.add(clientTarget(client.id), new WaybillError(fault.reason, message, metadata));
  }

  /** Whether a subscription still holds. If not, the type or the group that broke it is at fault, not the client. */
  private survives(subscription: Subscription, client: Client, group: ClientGroup): boolean {
    const fault = this.faultOf(subscription, group);
    if (!fault) return true;
    const loss = `The client ${quote(client.id)} would lose its ${describeSubscription(subscription)}`;
    const refuse = (target: Target, reason: 'HAS_DEPENDENTS' | 'INCOMPATIBLE_CHANGE', why: string): void =>
      this.conflicts.add(target, new WaybillError(reason, `${loss}, ${why}`, factsOf(subscription, client)), true);

    if (fault.reason === 'EVENT_TYPE_NOT_FOUND') {
      refuse(typeTarget(subscription.type, true), 'HAS_DEPENDENTS', 'since that type would be destroyed.');
    } else if (fault.reason === 'TYPE_NOT_PERMITTED') {
      refuse(groupTarget(group.name), 'HAS_DEPENDENTS', `which the group ${quote(group.name)} would no longer permit.`);
    } else {
      refuse(typeTarget(subscription.type), 'INCOMPATIBLE_CHANGE', `which would no longer fit. ${fault.message}`);
    }
    return false;
  }

  private faultOf(subscription: Subscription, group: ClientGroup): WaybillError | undefined {
    const { type } = subscription;
    try {
      checkTypePattern(type);
      if (isWildcard(type)) {
        if (isSystemTypeName(type)) throw systemWildcard();
        this.compile(subscription, undefined);
        return undefined;
      }
      if (!this.draft.types.get(type)) throw typeNotFound(type);
      if (!lists(group, 'canSubscribe', type)) {
        const message = `The group ${quote(group.name)} may not receive that type. Add it to the group's can_subscribe.`;
        throw new WaybillError('TYPE_NOT_PERMITTED', message, { group: group.name });
      }
      const defined = (this.draft.types.puts.has(type) ? this.types : this.view.types).get(type);
      if (defined) this.compile(subscription, defined.schema);
      return undefined;
    } catch (error) {
      if (error instanceof WaybillError) return error;
      throw error;
    }
  }

  private compile(subscription: Subscription, schema: Schema | undefined): void {
    if (this.filters.get(subscription, schema).hasKeyPaths) this.hasKeyPaths = true;
  }

  private checkCount(kind: ResourceKind, edits: Edit<{ name: string } | Client>[], count: number, limit: number): void {
    const growth = edits.reduce((sum, { before, after }) => sum + Number(!before) - Number(!after), 0);
    if (growth <= 0 || count + growth <= limit) return;
    const last = edits.findLast(({ before }) => !before)!.after!;
    const error = new WaybillError('LIMIT_EXCEEDED', `A Broker can have ${limit} of them. Destroy some first.`);
    this.conflicts.add({ kind, name: 'id' in last ? last.id : last.name, destroying: false }, error);
  }
}

/** The records that a draft puts, then those that only depend on it, as they stand. */
function* wanted<T>(overlay: Overlay<T>, dependents: Set<string>): Iterable<T> {
  yield* overlay.puts.values();
  for (const name of dependents) if (!overlay.puts.has(name) && !overlay.deletes.has(name)) yield overlay.base(name)!;
}

function factsOf({ type, filter }: Subscription, client: Client): Record<string, string> {
  return { client: client.id, type: type.slice(0, 300), filter: filter.slice(0, 300) };
}
