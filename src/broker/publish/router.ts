import type { Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { assert } from '../../base/assert.js';
import type { Filter } from '../../filter/filter.js';
import { SubscriptionIndex } from '../../filter/subscription-index.js';
import { isDeciding, type Note, type Work } from '../../queue/index.js';
import { isWildcard, matchesType } from '../../schema/type-names.js';
import { type Catalog, type Diff, type Participant, subscriptionChanges } from '../catalog/catalog.js';
import { permissionChanges } from '../catalog/diff.js';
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

/** The clients of other Brokers, as routing sees them. */
export interface RemoteClients {
  /** Their subscriptions. Whoever changes these calls `Router.invalidate`. */
  routesOf(typeName: string): Iterable<RoutingEntry>;
  /** The queue through which an event's addressee is reached. Undefined unless that is a client of another Broker. */
  destinationOf(arrival: Arrival): Destination | undefined;
  /** Turns an address that names this Broker into the plain client id, and leaves others as they are. */
  localId(address: string): string;
}

export interface RouterParts {
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly federation: RemoteClients;
}

/** The subscriptions of one event type, by what they are offered. */
export class TypeRoutes {
  readonly published = new SubscriptionIndex<RoutingEntry>();
  readonly delivered = new SubscriptionIndex<RoutingEntry>();
  readonly unclaimed = new SubscriptionIndex<RoutingEntry>();
  private readonly routes = new Map<object, RoutingEntry>();

  /** @param source What the route is removed by. */
  add(source: object, route: RoutingEntry): void {
    this.remove(source);
    this.routes.set(source, route);
    for (const index of this.indexesOf(route)) index.add(route.filter, route);
  }

  remove(source: object): void {
    const route = this.routes.get(source);
    if (!route) return;
    this.routes.delete(source);
    for (const index of this.indexesOf(route)) index.remove(route);
  }

  private indexesOf({ filter: { hints } }: RoutingEntry): SubscriptionIndex<RoutingEntry>[] {
    if (hints.deadLetterOnly) return [this.unclaimed];
    return hints.includeDeliver ? [this.published, this.delivered] : [this.published];
  }
}

/** Keeps the subscriptions of the latest view indexed. A type's index is built when its first event arrives. */
export class Router implements Participant {
  private readonly byType = new Map<string, TypeRoutes>();

  constructor(private readonly parts: RouterParts) {}

  routesOf(typeName: string): TypeRoutes {
    assert(isDeciding(), 'Events are routed only in a decision.');
    let routes = this.byType.get(typeName);
    if (routes) return routes;
    routes = new TypeRoutes();
    for (const { client, subscription } of this.parts.catalog.subscriptionsTo(typeName)) {
      routes.add(subscription, this.routeOf(client.id, subscription, typeName));
    }
    for (const route of this.parts.federation.routesOf(typeName)) routes.add(route, route);
    this.byType.set(typeName, routes);
    return routes;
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
            routes.add(subscription, this.routeOf(id, subscription, name));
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

  private routeOf(clientId: string, subscription: Subscription, typeName: string): RoutingEntry {
    return {
      destination: this.parts.clients.get(clientId),
      filter: this.parts.catalog.filterOf(subscription, typeName),
      note: subscription.id === 0 ? undefined : { subscriptionIds: [subscription.id] },
    };
  }
}
