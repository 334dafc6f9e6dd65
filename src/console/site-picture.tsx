import type { VNode } from 'preact';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { cut } from './format.js';
import { GAP, NODE, type PlacedTerritory, type Point } from './site-layout.js';
import type { Tone } from './ui/layout.js';

/** How one link of this Broker stands. Of the links between other Brokers, it knows only that they exist. */
export interface LinkLook {
  readonly tone: Tone;
  readonly label: string;
}

interface PictureProps {
  site: readonly PlacedTerritory[];
  lookOf: (kind: 'Member' | 'Gateway', name: string) => LinkLook | undefined;
}

export function SitePicture({ site, lookOf }: PictureProps): VNode {
  const width = Math.max(...site.map((territory) => territory.x + territory.width)) + 1;
  const height = Math.max(...site.map((territory) => territory.y + territory.height)) + 1;
  const [home] = site;
  return (
    <div class="scroller padded" tabIndex={0}>
      <svg
        class="site"
        width={width}
        viewBox={`0 0 ${width} ${height}`}
        style={{ minWidth: `${width / 2}px` }}
        role="img"
        aria-label="Territories and their gateways"
      >
        {site.map(({ x, y, outline, ...box }) => (
          <g class="territory">
            <rect x={x} y={y} width={box.width} height={box.height} rx="12" />
            <text x={x + 18} y={y + 25}>
              {cut(outline.name, box.width / 9)}
              {outline.kind === TerritoryKind.CLUSTER && ' (cluster)'}
            </text>
          </g>
        ))}
        {site.map((territory) => {
          const [entry, ...others] = territory.brokers;
          const { via, outline } = territory;
          return [
            via && (
              <Link
                from={via}
                to={entry}
                gateway
                look={via.territory === home.outline.name ? lookOf('Gateway', outline.name) : undefined}
              />
            ),
            others.map((other) => (
              <Link from={entry} to={other} look={territory === home ? lookOf('Member', other.name) : undefined} />
            )),
          ];
        })}
        {site
          .flatMap(({ brokers }) => brokers)
          .map((broker) => (
            <g class={broker === home.brokers[0] ? 'broker local' : 'broker'}>
              <title>{broker.name}</title>
              <rect x={broker.x} y={broker.y} width={NODE.width} height={NODE.height} rx="8" />
              <text x={broker.x + NODE.width / 2} y={broker.y + 24}>
                {cut(broker.name, 14)}
              </text>
            </g>
          ))}
      </svg>
    </div>
  );
}

/** A member's link leaves from below. A gateway leaves to the right and bends between the territories, clear of all Brokers. */
function Link({ from, to, gateway, look }: { from: Point; to: Point; gateway?: boolean; look?: LinkLook }): VNode {
  const endY = to.y + NODE.height / 2;
  const bendX = gateway ? to.x - GAP : from.x + NODE.width / 2;
  const start = gateway
    ? `M${from.x + NODE.width} ${from.y + NODE.height / 2}H${bendX}`
    : `M${bendX} ${from.y + NODE.height}`;
  return (
    <g class={`link ${look?.tone ?? 'unknown'}`}>
      <path d={`${start}V${endY}H${to.x}`} />
      <text x={(bendX + to.x) / 2 - (gateway ? 12 : 0)} y={endY - 8}>
        {look?.label}
      </text>
    </g>
  );
}
