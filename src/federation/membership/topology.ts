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
import type { Outlet } from '../forwarding/outlet.js';
import type { Outlets } from '../forwarding/outlets.js';
import type { Peer } from '../link/peer.js';
import type { Ledger } from '../metadata/ledger.js';

export interface TopologyParts {
  readonly broker: Broker;
  readonly ledger: Ledger;
  readonly outlets: Outlets;
}

/** The shape of the site. Each Broker tells each peer what lies on its own side of their link, and so all learn the whole. */
export class Topology {
  /** The outlet towards each other territory, in the latest view. */
  private ways: Map<string, Outlet> | undefined;

  constructor(private readonly parts: TopologyParts) {}

  /** Call it when a unit of work changes an outlet, or a peer's side. */
  invalidate(work: Work): void {
    this.ways = undefined;
    work.stage({ undo: () => (this.ways = undefined) });
  }

  /** This territory first, then the others by name. */
  outlines(): TerritoryOutline[] {
    return [this.ownOutline(), ...this.branches(this.parts.outlets.all()).map(({ territory }) => territory!)];
  }

  beyond(outlet: Outlet): string[] {
    return this.branches([outlet]).map(nameOf);
  }

  wayTo(territory: string): Outlet | undefined {
    const ways = isDeciding() ? (this.ways ??= this.findWays()) : this.findWays();
    return this.parts.outlets.gateway(territory) ?? ways.get(territory);
  }

  siteFor(peer: Peer): Site {
    const { broker, outlets } = this.parts;
    if (!peer.foreign)
      return create(SiteSchema, { gateways: this.ownGateways(), branches: this.branches(outlets.gateways()) });
    const branches = [{ territory: this.ownOutline() }, ...this.branches(outlets.all(), peer.territory)];
    return create(SiteSchema, { branches, description: broker.settings.current.description });
  }

  /** The territories on this side of a gateway. */
  sideOf(remote: string): string[] {
    return [this.home, ...this.branches(this.parts.outlets.all(), remote).map(nameOf)];
  }

  /** Throws if a gateway from this Broker to a territory, with others beyond it, would give events a second way. */
  checkGateway(remote: string, beyond: readonly string[] = []): void {
    const { broker, ledger, outlets } = this.parts;
    const near = new Set(this.sideOf(remote));
    const twice = [remote, ...beyond].find((name) => near.has(name));
    if (twice !== undefined) {
      const fault = twice === this.home ? 'is on both sides of it' : 'can already be reached another way';
      const message = `A gateway from ${quote(broker.name)} to ${quote(remote)} would close a loop: ${quote(twice)} ${fault}.`;
      throw new WaybillError('GATEWAY_LOOP', message);
    }
    if (ledger.requireMembership().territory!.kind === TerritoryKind.CLUSTER) return;
    const rival = outlets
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
    return this.parts.ledger.requireMembership().territory!.name;
  }

  private findWays(): Map<string, Outlet> {
    const { outlets } = this.parts;
    // A gateway of this Broker's own comes last, and so wins.
    return new Map(
      [...outlets.members(), ...outlets.gateways()].flatMap((outlet) =>
        this.beyond(outlet).map((name) => [name, outlet] as const),
      ),
    );
  }

  private ownOutline(): TerritoryOutline {
    const { ledger, outlets } = this.parts;
    const { name, kind } = ledger.requireMembership().territory!;
    const members = ledger.members().map(({ record }) => ({ broker: record.name, addresses: record.addresses }));
    const gateways = [
      ...this.ownGateways(),
      ...outlets.members().flatMap(({ peers: [peer] }) => peer.site?.gateways ?? []),
    ];
    return create(TerritoryOutlineSchema, {
      name,
      kind,
      members: sortedBy(members, ({ broker }) => broker),
      gateways: sortedBy(gateways, ({ broker, remoteTerritory }) => `${remoteTerritory}/${broker}`),
    });
  }

  private ownGateways(): GatewayOutline[] {
    return this.parts.outlets.gateways().flatMap(({ gateway, peers }) =>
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

  /** The other territories that some outlets lead to, each once and by name, without those behind one gateway. */
  private branches(outlets: Outlet[], except?: string): Branch[] {
    const found = new Map<string, Branch>();
    // What a connected peer says is the freshest.
    const peers = outlets.flatMap(({ peers }) => peers).sort((a, b) => Number(!a.visit) - Number(!b.visit));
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
