import {
  type BrokerAddress,
  type GatewayOutline,
  TerritoryKind,
  type TerritoryOutline,
} from '../../../gen/ts/waybill/v1/territory_pb.js';
import { printable } from './text.js';

/** Each territory with its members, and under each member the gateway ends that it hosts. */
export function topologyLines(territories: readonly TerritoryOutline[]): string[] {
  return territories.flatMap((territory, index) => [
    ...(index > 0 ? [''] : []),
    titleOf(territory),
    ...territory.members.flatMap((member) => [
      `  ${member.broker}  ${member.addresses.join(', ')}`.trimEnd(),
      ...territory.gateways
        .filter(({ broker }) => broker === member.broker)
        .map((end) => `    gateway to ${end.peer?.broker} in ${end.remoteTerritory}${remarkOn(territory, end)}`),
    ]),
  ]);
}

/** A box for each territory and an arrow for each gateway end. Names appear only in labels, and never as identifiers. */
export function topologyGraph(territories: readonly TerritoryOutline[]): string[] {
  const ids = new Map<string, string>();
  const keyOf = (territory: string, broker: string): string => `${territory}/${broker}`;
  const node = (territory: string, { broker, addresses }: BrokerAddress, style = ''): string => {
    const id = `broker${ids.size}`;
    ids.set(keyOf(territory, broker), id);
    const name = style ? `${broker} in ${territory}` : broker;
    return `${id} [label=${label(name, ...addresses)}${style}];`;
  };
  const lines = territories.flatMap((territory, index) => [
    `subgraph cluster${index} {`,
    `  label=${label(titleOf(territory))};`,
    ...territory.members.map((member) => `  ${node(territory.name, member)}`),
    '}',
  ]);
  for (const territory of territories) {
    for (const { broker, remoteTerritory, peer, complete, primary } of territory.gateways) {
      const from = ids.get(keyOf(territory.name, broker));
      if (!from || !peer) continue;
      // The far end of an incomplete gateway has not been heard of.
      const far = keyOf(remoteTerritory, peer.broker);
      if (!ids.has(far)) lines.push(node(remoteTerritory, peer, ', style=dashed'));
      const standby = isStandby(territory, primary) ? ' [style=dotted, label="standby"]' : '';
      lines.push(`${from} -> ${ids.get(far)}${complete ? standby : ' [style=dashed, label="incomplete"]'};`);
    }
  }
  return ['digraph site {', ...['rankdir=LR;', 'node [shape=box];', ...lines].map((line) => `  ${line}`), '}'];
}

function titleOf({ kind, name }: TerritoryOutline): string {
  return `${kind === TerritoryKind.CLUSTER ? 'Cluster' : 'Territory'} ${name}`;
}

function isStandby({ kind }: TerritoryOutline, primary: boolean): boolean {
  return kind === TerritoryKind.CLUSTER && !primary;
}

function remarkOn(territory: TerritoryOutline, { complete, primary }: GatewayOutline): string {
  if (!complete) return ' (incomplete)';
  return isStandby(territory, primary) ? ' (standby)' : '';
}

/** In a quoted label, Graphviz gives a meaning to quotes, backslashes and HTML entities. */
function label(...lines: string[]): string {
  const escaped = lines.map((line) => printable(line).replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;'));
  return `"${escaped.join('\\n')}"`;
}
