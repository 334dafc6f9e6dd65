import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client, Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { type Edit, subscriptionChanges } from './diff.js';
import { lists, TYPE_LIST_NAMES, type TypeList } from './group-rules.js';
import { Revisions } from './revisions.js';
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

/** The committed records, and the reverse indexes by which a change finds what it touches. */
export class Contents {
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

  applyGroup({ before, after }: Edit<ClientGroup>): void {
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
}
