import type { Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { assert } from '../../base/assert.js';
import type { Candidate } from '../../filter/candidates.js';
import type { Filter } from '../../filter/filter.js';
import { SubscriptionIndex } from '../../filter/subscription-index.js';
import { isDeciding, type Note, type Work } from '../../queue/index.js';
import { isWildcard, matchesType } from '../../schema/type-names.js';
import {
  type Catalog,
  type DefinedType,
  type Diff,
  type Participant,
  subscriptionChanges,
} from '../catalog/catalog.js';
import { permissionChanges } from '../catalog/diff.js';
import { fail, typeNotFound } from '../catalog/not-found.js';
import type { Clients } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import type { Arrival } from './arrival.js';

/** One subscription, as routing sees it. */
export interface RoutingEntry {
  readonly destination: Destination;
  readonly filter: Filter;
  /** Its id, in the form that queues keep. */
  readonly note: Note | undefined;
}

/** How an addressee is reached. */
export interface Way {
  readonly destination: Destination;
  /** The filter of a gateway on the way, which the event must pass. */
  readonly gate?: Filter;
}

/** The clients of other Brokers, as routing sees them. */
export interface RemoteClients {
  /** Their subscriptions. Whoever changes these calls `Router.invalidate`. */
  routesOf(typeName: string): Iterable<RoutingEntry>;
  /** Undefined unless the event's addressee is a client of another Broker. */
  wayTo(arrival: Arrival): Way | undefined;
  /** Turns an address that names this Broker into the plain client id, and leaves others as they are. */
  localId(address: string): string;
}

export interface RouterParts {
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly federation: RemoteClients;
}

export type Offer = 'published' | 'delivered' | 'unclaimed';

/** How the subscriptions of one type have changed since a snapshot. */
interface Changes {
  readonly added: Set<RoutingEntry>;
  readonly removed: TypeRoutes;
}

/** The subscriptions of one event type, by what they are offered. */
export class TypeRoutes {
  readonly published = new SubscriptionIndex<RoutingEntry>();
  readonly delivered = new SubscriptionIndex<RoutingEntry>();
  readonly unclaimed = new SubscriptionIndex<RoutingEntry>();
  /** One for each snapshot that is open. */
  readonly watchers = new Set<Changes>();
  private readonly routes = new Map<object, RoutingEntry>();

  /** Subscriptions that it has, but has not compiled and filed yet. Thousands take longer than one decision may. */
  readonly unfiled = new Map<object, () => RoutingEntry>();
  private unfiledSources: Iterator<object, undefined> | undefined;

  /** Whether it can be asked. */
  get ready(): boolean {
    return this.unfiled.size === 0;
  }

  fileNext(): void {
    this.fileIfUnfiled((this.unfiledSources ??= this.unfiled.keys()).next().value!);
  }

  /** @param source What the route is removed by. */
  add(source: object, route: RoutingEntry): void {
    this.remove(source);
    this.file(source, route);
    for (const { added } of this.watchers) added.add(route);
  }

  remove(source: object): void {
    this.fileIfUnfiled(source);
    const route = this.routes.get(source);
    if (!route) return;
    this.routes.delete(source);
    for (const index of this.indexesOf(route)) index.remove(route);
    for (const { added, removed } of this.watchers) if (!added.delete(route)) removed.add(route, route);
  }

  find(offer: Offer, arrival: Arrival, out: Candidate<RoutingEntry>[]): number {
    const index = offer === 'published' ? this.published : offer === 'delivered' ? this.delivered : this.unclaimed;
    return index.find(arrival, out);
  }

  private fileIfUnfiled(source: object): void {
    const make = this.unfiled.get(source);
    if (make) this.file(source, make());
    this.unfiled.delete(source);
  }

  private file(source: object, route: RoutingEntry): void {
    this.routes.set(source, route);
    for (const index of this.indexesOf(route)) index.add(route.filter, route);
  }

  private indexesOf({ filter: { hints } }: RoutingEntry): SubscriptionIndex<RoutingEntry>[] {
    if (hints.deadLetterOnly) return [this.unclaimed];
    return hints.includeDeliver ? [this.published, this.delivered] : [this.published];
  }
}

/** Some types and their subscriptions as they were at one moment. It copies nothing, but notes what changes until it is closed. */
export class RoutesSnapshot {
  /** Whether a later decision forbids what was routed by it. */
  overtaken = false;
  private readonly types = new Map<string, { type: DefinedType; routes: TypeRoutes; changes: Changes }>();

  /** @param open Has it until it is closed. */
  constructor(private readonly open: Set<RoutesSnapshot>) {
    open.add(this);
  }

  has(typeName: string): boolean {
    return this.types.has(typeName);
  }

  include(type: DefinedType, routes: TypeRoutes): void {
    const changes = { added: new Set<RoutingEntry>(), removed: new TypeRoutes() };
    routes.watchers.add(changes);
    this.types.set(type.record.name, { type, routes, changes });
  }

  typeNamed(name: string): DefinedType {
    return this.types.get(name)?.type ?? fail(typeNotFound(name));
  }

  routesOf({ record }: DefinedType): TypeRoutes {
    return this.types.get(record.name)!.routes;
  }

  /** The type's routes must be ready. */
  find(offer: Offer, arrival: Arrival): Candidate<RoutingEntry>[] {
    const { routes, changes } = this.types.get(arrival.type.record.name)!;
    const [present, removed]: Candidate<RoutingEntry>[][] = [[], []];
    routes.find(offer, arrival, present);
    changes.removed.find(offer, arrival, removed);
    return removed.concat(changes.added.size > 0 ? present.filter(({ value }) => !changes.added.has(value)) : present);
  }

  close(): void {
    this.open.delete(this);
    for (const { routes, changes } of this.types.values()) routes.watchers.delete(changes);
  }
}

/** Keeps the subscriptions of the latest view indexed. A type's index is built when its first event arrives. */
export class Router implements Participant {
  private readonly byType = new Map<string, TypeRoutes>();
  private readonly snapshots = new Set<RoutesSnapshot>();

  constructor(private readonly parts: RouterParts) {}

  routesOf(typeName: string): TypeRoutes {
    const routes = this.unreadyRoutesOf(typeName);
    while (!routes.ready) routes.fileNext();
    return routes;
  }

  /** The same for a caller that makes them ready itself, as its time allows. */
  unreadyRoutesOf(typeName: string): TypeRoutes {
    assert(isDeciding(), 'Events are routed only in a decision.');
    let routes = this.byType.get(typeName);
    if (routes) return routes;
    routes = new TypeRoutes();
    for (const { client, subscription } of this.parts.catalog.subscriptionsTo(typeName)) {
      routes.unfiled.set(subscription, this.routeOf(client.id, subscription, typeName));
    }
    for (const route of this.parts.federation.routesOf(typeName)) routes.add(route, route);
    this.byType.set(typeName, routes);
    return routes;
  }

  /** Of the latest view. Types that do not exist are left out. */
  snapshot(typeNames: Iterable<string>): RoutesSnapshot {
    const snapshot = new RoutesSnapshot(this.snapshots);
    for (const name of new Set(typeNames)) {
      const type = this.parts.catalog.type(name);
      if (type) snapshot.include(type, this.unreadyRoutesOf(name));
    }
    return snapshot;
  }

  /** Has large work start again if it routes one of these types by a snapshot that is older than this decision. */
  overtake(typeNames: Iterable<string>): void {
    for (const name of typeNames) for (const snapshot of this.snapshots) snapshot.overtaken ||= snapshot.has(name);
  }

  /** Has the indexes of some types, or of all, built again, since a unit of work changes their routes. */
  invalidate(work: Work, typeNames: Iterable<string> | 'all'): void {
    if (typeNames === 'all') this.byType.clear();
    else for (const name of typeNames) this.byType.delete(name);
    work.stage({ undo: () => this.byType.clear() });
  }

  stage({ types, groups, clients }: Diff, work: Work): void {
    const outdated = types.flatMap(({ before }) => before?.name ?? []);
    this.invalidate(work, [...outdated, ...groups.flatMap(permissionChanges)]);
    for (const edit of clients) {
      const { added, removed } = subscriptionChanges(edit);
      for (const subscription of removed)
        for (const [, routes] of this.covered(subscription)) routes.remove(subscription);
      for (const subscription of added) {
        for (const [name, routes] of this.covered(subscription)) {
          const { id, group } = edit.after!;
          if (this.parts.catalog.lists(group, 'canSubscribe', name))
            routes.add(subscription, this.routeOf(id, subscription, name)());
        }
      }
    }
  }

  /** The indexes that exist for the types of a subscription. */
  private covered({ type }: Subscription): [string, TypeRoutes][] {
    if (isWildcard(type)) return [...this.byType].filter(([name]) => matchesType(type, name));
    const routes = this.byType.get(type);
    return routes ? [[type, routes]] : [];
  }

  /** What makes the route later, for the client and the type as they are now. */
  private routeOf(clientId: string, subscription: Subscription, typeName: string): () => RoutingEntry {
    const { catalog, clients } = this.parts;
    const destination = clients.get(clientId);
    const { schema } = catalog.requireType(typeName);
    return () => ({
      destination,
      filter: catalog.filterOf(subscription, typeName, schema),
      note: subscription.id === 0 ? undefined : { subscriptionIds: [subscription.id] },
    });
  }
}
