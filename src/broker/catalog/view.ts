import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client, Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { type Diff, type Edit, subscriptionChanges } from './diff.js';
import { lists, TYPE_LIST_NAMES, type TypeList } from './group-rules.js';
import { retiredBy, Revisions } from './revisions.js';
import type { DefinedType } from './type-rules.js';

/** Entries filed under a name. A name with none takes no memory. */
class Index<Key, Value> {
  private readonly byName = new Map<string, Map<Key, Value>>();
  private readonly none: ReadonlyMap<Key, Value> = new Map();

  get(name: string): ReadonlyMap<Key, Value> {
    return this.byName.get(name) ?? this.none;
  }

  add(name: string, key: Key, value: Value): void {
    const entries = this.byName.get(name);
    if (entries) entries.set(key, value);
    else this.byName.set(name, new Map([[key, value]]));
  }

  remove(name: string, key: Key): void {
    const entries = this.byName.get(name);
    if (entries?.delete(key) && entries.size === 0) this.byName.delete(name);
  }
}

/** One view of the records, with the reverse indexes by which a change finds what it touches. */
export class CatalogView {
  readonly types = new Map<string, DefinedType>();
  readonly revisions = new Revisions();
  readonly groups = new Map<string, ClientGroup>();
  readonly clients = new Map<string, Client>();
  /** Group name → client id → client. */
  readonly members = new Index<string, Client>();
  /** Type name or wildcard → subscription → client id. */
  readonly subscriptions = new Index<Subscription, string>();
  /** For each list of a group: type name → names of the groups that list it. */
  readonly listings: Record<TypeList, Index<string, true>> = {
    canPublish: new Index(),
    canSubscribe: new Index(),
    logPublish: new Index(),
    logAcknowledge: new Index(),
  };

  /** Client id → names of the groups whose dead letters go there. */
  readonly deadLetterUsers = new Index<string, true>();

  /**
   * Returns a function that takes the change back, as long as it is the last one.
   *
   * @param defined The types that the change puts, by name.
   */
  apply({ types, groups, clients }: Diff, defined: ReadonlyMap<string, DefinedType>): () => void {
    const undoTypes = types.map((edit) => this.applyType(edit, defined));
    for (const edit of groups) this.applyGroup(edit);
    for (const edit of clients) this.applyClient(edit);
    return () => {
      for (const edit of clients.toReversed()) this.applyClient(inverse(edit));
      for (const edit of groups.toReversed()) this.applyGroup(inverse(edit));
      for (const undo of undoTypes.toReversed()) undo();
    };
  }

  applyGroup({ before, after }: Edit<ClientGroup>): void {
    if (before) this.deadLetterUsers.remove(before.deadLetterClient, before.name);
    if (after?.deadLetterClient) this.deadLetterUsers.add(after.deadLetterClient, after.name, true);
    for (const list of TYPE_LIST_NAMES) {
      const index = this.listings[list];
      if (before)
        for (const type of before[list]) if (!after || !lists(after, list, type)) index.remove(type, before.name);
      if (after) for (const type of after[list]) index.add(type, after.name, true);
    }
    if (after) this.groups.set(after.name, after);
    else if (before) this.groups.delete(before.name);
  }

  applyClient(edit: Edit<Client>): void {
    const { id, group } = (edit.after ?? edit.before)!;
    const { added, removed } = subscriptionChanges(edit);
    for (const subscription of removed) this.subscriptions.remove(subscription.type, subscription);
    for (const subscription of added) this.subscriptions.add(subscription.type, subscription, id);
    if (edit.after) {
      this.clients.set(id, edit.after);
      this.members.add(group, id, edit.after);
    } else {
      this.clients.delete(id);
      this.members.remove(group, id);
    }
  }

  private applyType(edit: Edit<EventType>, defined: ReadonlyMap<string, DefinedType>): () => void {
    const { name } = (edit.after ?? edit.before)!;
    const before = this.types.get(name);
    const retired = retiredBy(edit);
    const forget = retired && this.revisions.add({ record: retired, schema: before!.schema });
    const put = (type: DefinedType | undefined): void =>
      void (type ? this.types.set(name, type) : this.types.delete(name));
    put(edit.after && defined.get(name));
    return () => {
      put(before);
      forget?.();
    };
  }
}

function inverse<T>({ before, after }: Edit<T>): Edit<T> {
  return { before: after, after: before };
}
