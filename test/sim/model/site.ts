/** How the Brokers of a run are connected. */
export interface Site {
  readonly name: string;
  readonly kind: 'territory' | 'cluster';
  /** The members of each territory or cluster, of which the first founds it. */
  readonly territories: Readonly<Record<string, readonly string[]>>;
  /** For each Broker that has the end of a gateway, its peers there, the primary first. */
  readonly gateways: Readonly<Record<string, readonly string[]>>;
  readonly weight: number;
}

const site = (name: string, weight: number, rest: Partial<Site>): Site => ({
  name,
  weight,
  kind: 'territory',
  territories: {},
  gateways: {},
  ...rest,
});

export const SITES: readonly Site[] = [
  site('one Broker', 22, {}),
  site('a territory of two', 8, { territories: { East: ['a', 'b'] } }),
  site('a territory of three', 3, { territories: { East: ['a', 'b', 'c'] } }),
  site('a gateway', 3, { territories: { East: ['a'], West: ['b'] }, gateways: { a: ['b'], b: ['a'] } }),
  site('a territory with a gateway', 2, {
    territories: { East: ['a', 'b'], West: ['c'] },
    gateways: { b: ['c'], c: ['b'] },
  }),
  site('a cluster', 1, { kind: 'cluster', territories: { East: ['a', 'b'] } }),
  site('a gateway between clusters', 1, {
    kind: 'cluster',
    territories: { East: ['a'], West: ['b', 'c'] },
    gateways: { a: ['b', 'c'], b: ['a'], c: ['a'] },
  }),
];

export function brokersOf({ territories }: Site): string[] {
  const members = Object.values(territories).flat();
  return members.length > 0 ? members : ['a'];
}

export function territoryOf({ territories }: Site, broker: string): string | undefined {
  return Object.keys(territories).find((name) => territories[name].includes(broker));
}

/** Where an event that is published on a Broker goes: to at least one Broker of each list. */
export function reachOf(site: Site, origin: string): (readonly string[])[] {
  if (site.kind === 'territory') return brokersOf(site).map((broker) => [broker]);
  return origin in site.gateways ? [[origin], site.gateways[origin]] : [[origin]];
}
