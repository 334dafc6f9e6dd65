import type { MessageInitShape } from '@bufbuild/protobuf';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, ClientSchema, type Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Filter } from '../../filter/filter.js';
import { isDeciding } from '../../queue/index.js';
import { defineType } from '../../schema/define-type.js';
import type { Schema } from '../../schema/schema.js';
import { isWildcard, wildcardsOf } from '../../schema/type-names.js';
import type { StoreReader } from '../../store/store.js';
import { type ChangeOptions, Changes, type ChangesParts, type Outcome } from './changes.js';
import { refusalOf } from './conflicts.js';
import type { CatalogView } from './view.js';
import type { Diff } from './diff.js';
import type { Draft } from './draft.js';
import { FilterCache } from './filter-cache.js';
import { ADMIN_GROUP, adminGroup, lists, type TypeList } from './group-rules.js';
import { clientNotFound, fail, groupNotFound, typeNotFound } from './not-found.js';
import { OutdatedPayloads } from './outdated-payloads.js';
import { readRecords } from './records.js';
import { type DefinedType, formatOf, storedType } from './type-rules.js';

export type { ChangeOptions, Outcome } from './changes.js';
export { type Diff, type Edit, type Participant, subscriptionChanges } from './diff.js';
export type { Draft } from './draft.js';
export { ADMIN_GROUP } from './group-rules.js';
export type { DefinedType } from './type-rules.js';

/**
 * A Broker's event types, client groups and clients, as records. They are read from memory, in the latest view inside a
 * decision and in the committed view elsewhere, and they change in one way.
 */
export class Catalog {
  private readonly filters = new FilterCache();
  private readonly changes: Changes;
  readonly outdated: OutdatedPayloads;

  constructor(parts: ChangesParts) {
    this.changes = new Changes(parts, this.filters);
    this.outdated = new OutdatedPayloads(parts, (name) => this.definitionsOf(name));
  }

  private get view(): CatalogView {
    return isDeciding() ? this.changes.latest : this.changes.committed;
  }

  async load(store: StoreReader): Promise<void> {
    const views = [this.changes.latest, this.changes.committed];
    for await (const record of readRecords(store, 'revision', EventTypeSchema)) {
      const type = storedType(record);
      for (const view of views) view.revisions.add(type);
    }
    for await (const record of readRecords(store, 'eventType', EventTypeSchema)) {
      const type = storedType(record);
      for (const view of views) view.types.set(record.name, type);
    }
    for await (const after of readRecords(store, 'group', ClientGroupSchema))
      for (const view of views) view.applyGroup({ after });
    for await (const after of readRecords(store, 'client', ClientSchema))
      for (const view of views) view.applyClient({ after });
  }

  type(name: string): DefinedType | undefined {
    return this.view.types.get(name);
  }

  group(name: string): ClientGroup | undefined {
    return this.view.groups.get(name);
  }

  client(id: string): Client | undefined {
    return this.view.clients.get(id);
  }

  requireType(name: string): DefinedType {
    return this.type(name) ?? fail(typeNotFound(name));
  }

  requireGroup(name: string): ClientGroup {
    return this.group(name) ?? fail(groupNotFound(name));
  }

  requireClient(id: string): Client {
    return this.client(id) ?? fail(clientNotFound(id));
  }

  types(): Iterable<DefinedType> {
    return this.view.types.values();
  }

  groups(): Iterable<ClientGroup> {
    return this.view.groups.values();
  }

  clients(): Iterable<Client> {
    return this.view.clients.values();
  }

  get counts(): Record<'types' | 'groups' | 'clients', number> {
    const { types, groups, clients } = this.view;
    return { types: types.size, groups: groups.size, clients: clients.size };
  }

  /** The clients of a group, by id. */
  membersOf(groupName: string): ReadonlyMap<string, Client> {
    return this.view.members.get(groupName);
  }

  /** The names of the groups that have a type in one of their lists. */
  groupsListing(list: TypeList, typeName: string): string[] {
    return [...this.view.listings[list].get(typeName).keys()];
  }

  /** Whether some group sends its dead letters to a client id. */
  takesDeadLetters(clientId: string): boolean {
    return this.view.deadLetterUsers.get(clientId).size > 0;
  }

  /** Whether a group has a type in one of its lists, in constant time. */
  lists(groupName: string, list: TypeList, typeName: string): boolean {
    const group = this.group(groupName);
    return group !== undefined && lists(group, list, typeName);
  }

  /** The subscriptions that cover a type: by its name, or by a wildcard if the client's group may receive it. */
  *subscriptionsTo(typeName: string): Iterable<{ client: Client; subscription: Subscription }> {
    for (const pattern of [typeName, ...wildcardsOf(typeName)]) {
      for (const [subscription, id] of this.view.subscriptions.get(pattern)) {
        const client = this.requireClient(id);
        if (this.lists(client.group, 'canSubscribe', typeName)) yield { client, subscription };
      }
    }
  }

  /** A subscription's filter, compiled once for a schema, by default the type's present one, or for the envelope alone if it is a wildcard. */
  filterOf(subscription: Subscription, typeName: string, schema?: Schema): Filter {
    return this.filters.get(
      subscription,
      isWildcard(subscription.type) ? undefined : (schema ?? this.requireType(typeName).schema),
    );
  }

  /** The schema by which to read a queued event, whatever has happened to its type since. */
  revision(revision: string, typeName: string): Schema {
    return this.definitionAt(revision, typeName).schema;
  }

  /** The same with its record. That of a past revision has the fields, and none of the type's other settings. */
  definitionAt(revision: string, typeName: string): DefinedType {
    const current = this.type(typeName);
    const known = current?.record.revision === revision ? current : this.pastDefinition(revision, typeName);
    if (known) return known;
    const message = `The event type ${quote(typeName)} has never had the revision ${quote(revision)}.`;
    throw new WaybillError('EVENT_TYPE_NOT_FOUND', message, { type: typeName.slice(0, 300) });
  }

  pastDefinition(revision: string, typeName: string): DefinedType | undefined {
    return this.view.revisions.get(typeName, revision);
  }

  /** Every definition that a queued event of a type may have, the current one first. Empty if there never was one. */
  definitionsOf(typeName: string): DefinedType[] {
    const current = this.type(typeName);
    return [...(current ? [current] : []), ...this.view.revisions.of(typeName)];
  }

  /** Keeps a revision that the type never had here, by which to read events from another Broker. */
  async learnRevision(definition: EventType): Promise<void> {
    const type = formatOf(defineType(definition));
    if (!this.view.revisions.get(type.name, type.revision)) await this.changes.learnRevision(type);
  }

  /**
   * Makes a change, whole or not at all. `edit` runs once, on the latest view, and may throw to give up.
   *
   * @throws One error that lists the conflicts, if there are any that were not forced.
   */
  async change(edit: (draft: Draft) => void, options: ChangeOptions = {}): Promise<Diff> {
    const { refused, conflicts, diff } = await this.attempt(edit, options);
    if (refused) throw refusalOf(conflicts);
    return diff;
  }

  /** As `change`, but conflicts are reported and not thrown. */
  attempt(edit: (draft: Draft) => void, options: ChangeOptions = {}): Promise<Outcome> {
    return this.changes.run(edit, options, false);
  }

  /**
   * Defines the admin group and the built-in `Broker::` types, and lets the group subscribe to them. It is called at
   * every start. Their infosets are kept, and nothing is written if they are as they were.
   */
  async defineSystemTypes(types: MessageInitShape<typeof EventTypeSchema>[]): Promise<void> {
    const edit = (draft: Draft): void => {
      const admin = draft.group(ADMIN_GROUP) ?? adminGroup();
      const names = types.map((type) => type.name ?? '');
      types.forEach((type, index) => draft.putType({ ...type, infosets: draft.type(names[index])?.infosets ?? {} }));
      draft.putGroup({ ...admin, canSubscribe: [...admin.canSubscribe, ...names] });
    };
    const { refused, conflicts } = await this.changes.run(edit, { force: true }, true);
    if (refused) throw refusalOf(conflicts);
  }
}
