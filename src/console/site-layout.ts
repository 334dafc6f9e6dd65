import type { TerritoryOutline } from '../../gen/ts/waybill/v1/territory_pb.js';

export const NODE = { width: 124, height: 38 };
const ROW_HEIGHT = 58;
const PADDING = 18;
const TITLE_HEIGHT = 40;
/** Room for a link and its label. */
export const GAP = 140;
const MEMBER_INDENT = NODE.width / 2 + GAP;
const TERRITORY_WIDTH = MEMBER_INDENT + NODE.width + 2 * PADDING;

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface PlacedTerritory extends Point {
  readonly outline: TerritoryOutline;
  readonly width: number;
  readonly height: number;
  /** The first is the Broker by which the territory is entered. */
  readonly brokers: readonly (Point & { readonly name: string })[];
  /** The Broker at the near end of the gateway that leads here. */
  readonly via?: Point & { readonly territory: string };
}

/**
 * Lays a site out from left to right, starting at this Broker. Gateways never form a loop, so the site is a tree. Each
 * territory has the Broker by which it is entered on its first row, which leaves that row free for a gateway.
 */
export function layOut(site: readonly TerritoryOutline[], home: string, broker: string): PlacedTerritory[] {
  const placed: PlacedTerritory[] = [];
  const place = (name: string, entry: string, x: number, y: number, via?: PlacedTerritory['via']): number => {
    const outline = site.find((territory) => territory.name === name);
    if (!outline || placed.some((done) => done.outline === outline)) return y;
    const names = [entry, ...outline.members.map((member) => member.broker).filter((member) => member !== entry)];
    const brokers = names.map((member, row) => ({
      name: member,
      x: x + PADDING + (row === 0 ? 0 : MEMBER_INDENT),
      y: y + TITLE_HEIGHT + row * ROW_HEIGHT,
    }));
    const width = names.length > 1 ? TERRITORY_WIDTH : NODE.width + 2 * PADDING;
    const height = TITLE_HEIGHT + names.length * ROW_HEIGHT;
    placed.push({ outline, x, y, width, height, brokers, via });

    let nextY = y;
    for (const gateway of outline.gateways.toSorted((a, b) => Number(b.primary) - Number(a.primary))) {
      const host = brokers.find((member) => member.name === gateway.broker) ?? brokers[0];
      const from = { x: host.x, y: host.y, territory: name };
      nextY = place(gateway.remoteTerritory, gateway.peer?.broker ?? '', x + width + GAP, nextY, from);
    }
    return Math.max(nextY, y + height + PADDING);
  };
  place(home, broker, 1, 1);
  return placed;
}
