import { TerritoryKind } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { quote } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import type { Arrival } from '../../broker/publish/arrival.js';
import type { RemoteClients, RoutingEntry, Way } from '../../broker/publish/router.js';
import { compileFilter, type Filter } from '../../filter/filter.js';
import type { Schema } from '../../schema/schema.js';
import { isSystemTypeName, matchesType } from '../../schema/type-names.js';
import type { Peer } from '../link/peer.js';
import type { Topology } from '../membership/topology.js';
import type { ReplicatedMetadata } from '../metadata/replicated-metadata.js';
import type { Sharing } from '../metadata/sharing.js';
import type { OutboundRoute } from './outbound-route.js';
import type { OutboundRoutes } from './outbound-routes.js';

export interface ForwardingRulesParts {
  readonly broker: Broker;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
  readonly sharing: Sharing;
  readonly topology: Topology;
}

/** The parts of an envelope that read differently once an event has crossed a link. */
const CHANGED_IN_TRANSIT = /\b(pubId|publisher|replyTo|errorsTo|route)\b/;

/** Decides which events go to which outbound route. The receiver routes them anew, so sending too many is safe. */
export class ForwardingRules implements RemoteClients {
  /** The filter of each shared type, for the schema that it was last needed with. */
  private readonly gates = new WeakMap<object, { schema: Schema; filter: Filter | undefined }>();
  /** The shared types whose filter has been reported as broken. */
  private readonly reported = new WeakSet<object>();

  constructor(private readonly parts: ForwardingRulesParts) {}

  *routesOf(type: string): Iterable<RoutingEntry> {
    const schema = this.parts.broker.catalog.type(type)?.schema;
    if (!schema || isSystemTypeName(type)) return;
    for (const route of this.parts.routes.all()) {
      const wanted = this.wantedThrough(route, type);
      const gate = route.gateway ? this.gateOf(route, type, schema) : compileFilter('', schema);
      if (wanted.length === 0 || !gate) continue;
      const everything = wanted.some((text) => text === '' || (text.includes('_env') && CHANGED_IN_TRANSIT.test(text)));
      const narrowed = everything
        ? [undefined]
        : wanted.map((text) => compiled(gate.text ? `(${text}) and (${gate.text})` : text, schema));
      // A filter that does not fit the type as it is here will be applied where it does.
      const filters = narrowed.every((filter) => filter !== undefined) ? narrowed : [gate];
      for (const filter of filters) yield { destination: route.destination, filter, note: undefined };
    }
  }

  /** The filters of those behind an outbound route who are sent published events of a type. */
  wantedThrough(route: OutboundRoute, type: string): string[] {
    const subscribed = (): string[] => [...new Set(route.peers.flatMap((peer) => this.wantedBy(peer, type)))];
    if (!route.gateway)
      return this.parts.metadata.membership?.territory!.kind === TerritoryKind.CLUSTER ? [] : subscribed();
    if (!this.parts.sharing.outbound(route, type)) return [];
    return route.gateway.subscribedOnly ? subscribed() : [''];
  }

  wayTo(arrival: Arrival): Way | undefined {
    const { metadata, routes, topology, sharing } = this.parts;
    const [start, territory, broker, client] = arrival.destination.split('/');
    if (start !== '' || !client || !metadata.membership) return undefined;
    const route = territory === metadata.membership.territory!.name ? routes.member(broker) : topology.wayTo(territory);
    if (!route?.gateway) return route && { destination: route.destination };
    const { record, schema } = arrival.type;
    const gate = sharing.outbound(route, record.name) && this.gateOf(route, record.name, schema);
    return gate && { destination: route.destination, gate };
  }

  localId(address: string): string {
    const home = address.startsWith('/') && this.parts.metadata.membership?.territory;
    const prefix = home && `/${home.name}/${this.parts.broker.name}/`;
    return prefix && address.startsWith(prefix) ? address.slice(prefix.length) : address;
  }

  /** The filter on what a gateway lets out. Undefined if the type has changed under it: then nothing goes out. */
  gateOf(route: OutboundRoute, type: string, schema: Schema): Filter | undefined {
    const shared = route.shared.get(type);
    if (!shared) return undefined;
    if (this.gates.get(shared)?.schema !== schema)
      this.gates.set(shared, { schema, filter: compiled(shared.filter, schema) });
    return this.gates.get(shared)!.filter;
  }

  /** Raises an alert for each filter that its type has changed under. The far end can do that without force. */
  reviewGates(route: OutboundRoute): void {
    const { catalog, log } = this.parts.broker;
    for (const [type, shared] of route.shared) {
      const schema = catalog.type(type)?.schema;
      if (!schema || this.gateOf(route, type, schema)) this.reported.delete(shared);
      else if (!this.reported.has(shared)) {
        this.reported.add(shared);
        const filter = `The filter ${quote(shared.filter)} of the gateway to ${quote(route.gateway!.remoteTerritory)}`;
        const cost = 'so none of its events are queued for the far end. Share the type again with another filter.';
        log.alert('GATEWAY_FILTER_BROKEN', `${filter} no longer fits ${quote(type)}, ${cost}`);
      }
    }
  }

  /** Members share their groups, so a member's wildcard covers a new type here at once, even while the member is away. */
  private wantedBy(peer: Peer, type: string): string[] {
    const groups = peer.foreign ? [] : this.parts.broker.catalog.groupsListing('canSubscribe', type);
    const covering = groups
      .flatMap((group) => peer.wildcards(group))
      .filter((wildcard) => matchesType(wildcard.type, type));
    return [...(peer.interest(type)?.filters ?? []), ...covering.map(({ filter }) => filter)];
  }
}

/** Undefined if the filter does not fit the type. */
export function compiled(text: string, schema: Schema): Filter | undefined {
  try {
    return compileFilter(text, schema);
  } catch {
    return undefined;
  }
}

/** A filter's text without its hints, which are about queues of the subscriber's own Broker. */
export function withoutHints(text: string): string {
  let rest = text.trim();
  // Outside strings, only hints have braces, and they come last.
  while (rest.endsWith('}') && rest.includes('{')) rest = rest.slice(0, rest.lastIndexOf('{')).trim();
  return rest;
}
