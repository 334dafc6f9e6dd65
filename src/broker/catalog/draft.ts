import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, ClientSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { FeatureSet } from '../../base/feature-set.js';
import type { Random } from '../../base/random.js';
import type { Lineage } from '../../schema/define-type.js';
import { clientNotFound, fail, groupNotFound, typeNotFound } from './not-found.js';

/** The wishes of one change for one kind of record, laid over what there is. */
export class Overlay<T> {
  readonly puts = new Map<string, T>();
  /** Only names that exist. One that is also in `puts` is destroyed and then made anew. */
  readonly deletes = new Set<string>();

  constructor(readonly base: (name: string) => T | undefined) {}

  get size(): number {
    return this.puts.size + this.deletes.size;
  }

  get(name: string): T | undefined {
    return this.puts.get(name) ?? this.kept(name);
  }

  /** The record that a put of this name would update. */
  kept(name: string): T | undefined {
    return this.deletes.has(name) ? undefined : this.base(name);
  }

  delete(name: string): void {
    this.puts.delete(name);
    if (this.base(name)) this.deletes.add(name);
  }
}

export interface Overlays {
  readonly types: Overlay<EventType>;
  readonly groups: Overlay<ClientGroup>;
  readonly clients: Overlay<Client>;
}

/**
 * A change while it is being written. Nothing is checked until it is whole, so the order of its steps does not matter.
 * A put creates or replaces, and ignores output-only fields. Deleting what is not there does nothing. Records that are
 * read must not be altered: put a copy.
 */
export class Draft {
  constructor(
    private readonly overlays: Overlays,
    private readonly random: Random,
    private readonly features: FeatureSet,
    /** For a caller that numbers a type's fields itself, as the review will. */
    readonly lineageOf: (typeName: string) => Lineage,
  ) {}

  type(name: string): EventType | undefined {
    return this.overlays.types.get(name);
  }

  group(name: string): ClientGroup | undefined {
    return this.overlays.groups.get(name);
  }

  client(id: string): Client | undefined {
    return this.overlays.clients.get(id);
  }

  requireType(name: string): EventType {
    return this.type(name) ?? fail(typeNotFound(name));
  }

  requireGroup(name: string): ClientGroup {
    return this.group(name) ?? fail(groupNotFound(name));
  }

  requireClient(id: string): Client {
    return this.client(id) ?? fail(clientNotFound(id));
  }

  putType(init: MessageInitShape<typeof EventTypeSchema>): void {
    const type = create(EventTypeSchema, init);
    this.overlays.types.puts.set(type.name, type);
  }

  putGroup(init: MessageInitShape<typeof ClientGroupSchema>): void {
    const group = create(ClientGroupSchema, init);
    this.overlays.groups.puts.set(group.name, group);
  }

  /** As `putType`, for a call that gives the whole definition. Settings since 0.1.0 that it leaves unset are kept. */
  replaceType(type: EventType): void {
    this.putType(this.features.keepUnset(EventTypeSchema, this.type(type.name), type));
  }

  /** The same for a group. */
  replaceGroup(group: ClientGroup): void {
    this.putGroup(this.features.keepUnset(ClientGroupSchema, this.group(group.name), group));
  }

  /** Returns the id, which is generated if empty. A new client keeps the `temporary` and `accessLabel` given here. */
  putClient(init: MessageInitShape<typeof ClientSchema>): string {
    const id = init.id || this.random.uuid();
    this.overlays.clients.puts.set(id, { ...create(ClientSchema, init), id });
    return id;
  }

  deleteType(name: string): void {
    this.overlays.types.delete(name);
  }

  deleteGroup(name: string): void {
    this.overlays.groups.delete(name);
  }

  deleteClient(id: string): void {
    this.overlays.clients.delete(id);
  }
}
