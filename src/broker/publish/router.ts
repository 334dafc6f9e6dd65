import type { Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { Filter } from '../../filter/filter.js';
import { SubscriptionIndex } from '../../filter/subscription-index.js';
import type { Note } from '../../queue/entry.js';
import { isWildcard, matchesType } from '../../schema/type-names.js';
import type { Arrival } from './arrival.js';
import { type Catalog, type Diff, type Participant, subscriptionChanges } from '../catalog/catalog.js';
import type { Clients } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';

/** One subscription, as routing sees it. */
export interface Route {
  readonly destination: Destination;
  readonly filter: Filter;
  /** Its id, in the form that queues keep. */
  readonly note: Note | undefined;
}

/** Subscriptions that are not those of this Broker's clients. */
export interface RouteSource {
  routesOf(typeName: string): Iterable<Route>;
}

/** The subscriptions of one event type, by what they are offered. */
export class TypeRoutes {
  readonly published = new SubscriptionIndex<Route>();
  readonly delivered = new SubscriptionIndex<Route>();
  readonly unclaimed = new SubscriptionIndex<Route>();
  private readonly routes = new Map<object, Route>();

  /** @param source What the route is removed by. */
  add(source: object, route: Route): void {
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

  private indexesOf({ filter: { hints } }: Route): SubscriptionIndex<Route>[] {
    if (hints.deadLetterOnly) return [this.unclaimed];
    return hints.includeDeliver ? [this.published, this.delivered] : [this.published];
  }
}

/** Keeps the subscriptions indexed. A type's index is built when its first event arrives, and then follows the catalog. */
export class Router implements Participant {
  /** Finds the queue through which a client of another Broker is reached. It returns undefined for any other address. */
  remoteDestination: (arrival: Arrival) => Destination | undefined = () => undefined;
  /** Turns an address that names this Broker into the plain client id, and leaves others as they are. */
  localId: (address: string) => string = (address) => address;
  private readonly byType = new Map<string, TypeRoutes>();
  private readonly sources: RouteSource[] = [];

  constructor(
    private readonly catalog: Catalog,
    private readonly clients: Clients,
  ) {}

  routesOf(typeName: string): TypeRoutes {
    let routes = this.byType.get(typeName);
    if (routes) return routes;
    routes = new TypeRoutes();
    for (const { client, subscription } of this.catalog.subscriptionsTo(typeName)) {
      routes.add(subscription, this.routeOf(client.id, subscription, typeName));
    }
    for (const route of this.foreignRoutes(typeName)) routes.add(route, route);
    this.byType.set(typeName, routes);
    return routes;
  }

  /** The routes of a type that are not those of this Broker's clients. */
  *foreignRoutes(typeName: string): Iterable<Route> {
    for (const source of this.sources) yield* source.routesOf(typeName);
  }

  addSource(source: RouteSource): void {
    this.sources.push(source);
    this.refresh();
  }

  /** Has the index of one type, or of all, built again. A source calls this when its routes change. */
  refresh(typeName?: string): void {
    if (typeName === undefined) this.byType.clear();
    else this.byType.delete(typeName);
  }

  applied({ types, groups, clients }: Diff): void {
    for (const { before } of types) if (before) this.refresh(before.name);
    for (const { before, after } of groups) {
      const [old, next] = [new Set(before?.canSubscribe), new Set(after?.canSubscribe)];
      for (const name of [...old, ...next]) if (old.has(name) !== next.has(name)) this.refresh(name);
    }
    for (const edit of clients) {
      const { added, removed } = subscriptionChanges(edit);
      for (const subscription of removed)
        for (const [, routes] of this.covered(subscription)) routes.remove(subscription);
      for (const subscription of added) {
        for (const [name, routes] of this.covered(subscription)) {
          const { id, group } = edit.after!;
          if (this.catalog.lists(group, 'canSubscribe', name))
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

  private routeOf(clientId: string, subscription: Subscription, typeName: string): Route {
    return {
      destination: this.clients.get(clientId),
      filter: this.catalog.filterOf(subscription, typeName),
      note: subscription.id === 0 ? undefined : { subscriptionIds: [subscription.id] },
    };
  }
}
