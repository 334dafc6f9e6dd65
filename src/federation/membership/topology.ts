import { create } from '@bufbuild/protobuf';
import { type Branch, BranchSchema, type Site, SiteSchema } from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import {
  type GatewayOutline,
  GatewayOutlineSchema,
  TerritoryKind,
  type TerritoryOutline,
  TerritoryOutlineSchema,
} from '../../../gen/ts/waybill/v1/territory_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import { isDeciding, type Work } from '../../queue/index.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import type { OutboundRoutes } from '../forwarding/outbound-routes.js';
import type { Peer } from '../link/peer.js';
import type { ReplicatedMetadata } from '../metadata/replicated-metadata.js';

export interface TopologyParts {
  readonly broker: Broker;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
}

/** The shape of the site. Each Broker tells each peer what lies on its own side of their link, and so all learn the whole. */
export class Topology {
  /** The outbound route towards each other territory, in the latest view. */
  private ways: Map<string, OutboundRoute> | undefined;

  constructor(private readonly parts: TopologyParts) {}

  /** Call it when a unit of work changes an outbound route, or a peer's side. */
  invalidate(work: Work): void {
    this.ways = undefined;
    work.stage({ undo: () => (this.ways = undefined) });
  }

  /** This territory first, then the others by name. */
  outlines(): TerritoryOutline[] {
    return [this.ownOutline(), ...this.branches(this.parts.routes.all()).map(({ territory }) => territory!)];
  }

  beyond(route: OutboundRoute): string[] {
    return this.branches([route]).map(nameOf);
  }

  wayTo(territory: string): OutboundRoute | undefined {
    const ways = isDeciding() ? (this.ways ??= this.findWays()) : this.findWays();
    return this.parts.routes.gateway(territory) ?? ways.get(territory);
  }

  siteFor(peer: Peer): Site {
    const { broker, routes } = this.parts;
    if (!peer.foreign)
      return create(SiteSchema, { gateways: this.ownGateways(), branches: this.branches(routes.gateways()) });
    const branches = [{ territory: this.ownOutline() }, ...this.branches(routes.all(), peer.territory)];
    return create(SiteSchema, { branches, description: broker.settings.current.description });
  }

  /** The territories on this side of a gateway. */
  sideOf(remote: string): string[] {
    return [this.home, ...this.branches(this.parts.routes.all(), remote).map(nameOf)];
  }

  /** Throws if a gateway from this Broker to a territory, with others beyond it, would give events a second way. */
  checkGateway(remote: string, beyond: readonly string[] = []): void {
    const { broker, metadata, routes } = this.parts;
    const near = new Set(this.sideOf(remote));
    const twice = [remote, ...beyond].find((name) => near.has(name));
    if (twice !== undefined) {
      const fault = twice === this.home ? 'is on both sides of it' : 'can already be reached another way';
      const message = `A gateway from ${quote(broker.name)} to ${quote(remote)} would close a loop: ${quote(twice)} ${fault}.`;
      throw new WaybillError('GATEWAY_LOOP', message);
    }
    if (metadata.requireMembership().territory!.kind === TerritoryKind.CLUSTER) return;
    const rival = routes
      .peers()
      .find(({ foreign, site }) => !foreign && site?.gateways.some((end) => end.remoteTerritory === remote));
    if (rival)
      throw new WaybillError('GATEWAY_EXISTS', `The ${rival.title} already has a gateway to ${quote(remote)}.`);
  }

  /** Whether a gateway peer reaches this territory by another way. Gateways that were made at one moment can do that. */
  loopsBack({ foreign, site }: Peer): boolean {
    return foreign && (site?.branches.some((branch) => nameOf(branch) === this.home) ?? false);
  }

  private get home(): string {
    return this.parts.metadata.requireMembership().territory!.name;
  }

  private findWays(): Map<string, OutboundRoute> {
    const { routes } = this.parts;
    // A gateway of this Broker's own comes last, and so wins.
    return new Map(
      [...routes.members(), ...routes.gateways()].flatMap((route) =>
        this.beyond(route).map((name) => [name, route] as const),
      ),
    );
  }

  private ownOutline(): TerritoryOutline {
    const { metadata, routes } = this.parts;
    const { name, kind } = metadata.requireMembership().territory!;
    const members = metadata.members().map(({ record }) => ({ broker: record.name, addresses: record.addresses }));
    const gateways = [
      ...this.ownGateways(),
      ...routes.members().flatMap(({ peers: [peer] }) => peer.site?.gateways ?? []),
    ];
    return create(TerritoryOutlineSchema, {
      name,
      kind,
      members: sortedBy(members, ({ broker }) => broker),
      gateways: sortedBy(gateways, ({ broker, remoteTerritory }) => `${remoteTerritory}/${broker}`),
    });
  }

  private ownGateways(): GatewayOutline[] {
    return this.parts.routes.gateways().flatMap(({ gateway, peers }) =>
      gateway!.peers.map(({ broker, addresses }, index) =>
        create(GatewayOutlineSchema, {
          broker: this.parts.broker.name,
          remoteTerritory: gateway!.remoteTerritory,
          peer: { broker, addresses },
          complete: peers[index].site !== undefined,
          primary: index === 0,
        }),
      ),
    );
  }

  /** The other territories that some outbound routes lead to, each once and by name, without those behind one gateway. */
  private branches(routes: OutboundRoute[], except?: string): Branch[] {
    const found = new Map<string, Branch>();
    // What a connected peer says is the freshest.
    const peers = routes.flatMap(({ peers }) => peers).sort((a, b) => Number(!a.inbound) - Number(!b.inbound));
    for (const peer of peers) {
      for (const { via: said, territory } of peer.site?.branches ?? []) {
        const via = peer.foreign ? peer.territory : said;
        if (!territory || via === except || territory.name === this.home || found.has(territory.name)) continue;
        found.set(territory.name, create(BranchSchema, { via, territory }));
      }
    }
    return sortedBy([...found.values()], nameOf);
  }
}

function nameOf({ territory }: Branch): string {
  return territory?.name ?? '';
}

function sortedBy<Item>(items: Item[], keyOf: (item: Item) => string): Item[] {
  return items.sort((a, b) => Number(keyOf(a) > keyOf(b)) - Number(keyOf(a) < keyOf(b)));
}
