import type { VNode } from 'preact';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { cut } from './format.js';
import { NODE, type PlacedTerritory, type Point } from './site-layout.js';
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
    <div class="scroller padded">
      <svg class="site" width={width} height={height} role="img" aria-label="Territories and their gateways">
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
                inset={18}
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

/** It bends just before its far end, so that it passes no other Broker. `inset` is the margin of a territory there. */
function Link({ from, to, inset = 0, look }: { from: Point; to: Point; inset?: number; look?: LinkLook }): VNode {
  const [startX, startY, endY] = [from.x + NODE.width, from.y + NODE.height / 2, to.y + NODE.height / 2];
  const bendX = to.x - inset - 102;
  return (
    <g class={`link ${look?.tone ?? 'unknown'}`}>
      <path d={`M${startX} ${startY}H${bendX}V${endY}H${to.x}`} />
      <text x={bendX + 51} y={endY - 8}>
        {look?.label}
      </text>
    </g>
  );
}
