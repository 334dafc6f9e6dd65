import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { short, span } from '../format.js';
import { Card } from './layout.js';

/** The chart starts with this much time, and takes in more as readings come. */
const SHORTEST_MS = 15_000;

interface ChartProps<Point> {
  title: string;
  points: readonly Point[];
  series: readonly { label: string; colour: 'blue' | 'green' | 'amber'; of: (point: Point) => number }[];
  format: (value: number) => string;
}

/** Lines over time, from zero up. The legend gives the latest values, or those under the pointer. */
export function Chart<Point extends { timeMs: number }>({ title, points, series, format }: ChartProps<Point>): VNode {
  const [pointer, setPointer] = useState<number>();
  const endMs = points.at(-1)?.timeMs ?? 0;
  const windowMs = Math.max(SHORTEST_MS, endMs - (points[0]?.timeMs ?? 0));
  const top = roundUp(Math.max(1, ...series.flatMap(({ of }) => points.map(of))));
  const x = (point: Point): number => 100 - ((endMs - point.timeMs) / windowMs) * 100;
  const picked = (pointer === undefined ? undefined : points.find((point) => x(point) >= pointer)) ?? points.at(-1);

  const legend = series.map(({ label, colour, of }) => (
    <span class={`legend ${colour}`}>
      {label} <b>{picked ? format(of(picked)) : '–'}</b>
    </span>
  ));
  const lines = series.map(({ colour, of }) => {
    const line = points
      .map((point) => `${x(point).toFixed(2)},${(100 - (of(point) / top) * 100).toFixed(2)}`)
      .join(' ');
    return (
      <g class={colour}>
        {points.length > 0 && <polygon points={`${x(points[0])},100 ${line} 100,100`} />}
        <polyline points={line} />
      </g>
    );
  });
  return (
    <Card title={title} tools={legend}>
      <div class="chart">
        <div class="y-axis">
          {[top, top / 2, 0].map((value) => (
            <span>{short(value)}</span>
          ))}
        </div>
        <svg
          viewBox="0 0 100 100"
          preserveAspectRatio="none"
          role="img"
          aria-label={`${title} in the last ${span(windowMs)}`}
          onPointerLeave={() => setPointer(undefined)}
          onPointerMove={({ currentTarget, clientX }) => {
            const { left, width } = currentTarget.getBoundingClientRect();
            setPointer(((clientX - left) / width) * 100);
          }}
        >
          <path class="grid" d="M0 0H100M0 50H100M0 100H100" />
          {lines}
          {pointer !== undefined && picked && <path class="cursor" d={`M${x(picked)} 0V100`} />}
        </svg>
        <div class="x-axis">
          <span>{span(windowMs)} ago</span>
          <span>now</span>
        </div>
      </div>
    </Card>
  );
}

/** To a number that is easy to read, and whose half is too. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return [2, 3, 4, 6, 8, 10, 12].find((step) => step * power > value)! * power;
}
