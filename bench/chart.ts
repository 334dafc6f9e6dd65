// Draws the rates of the `single` and `fanout` scenarios from saved results: npm run bench:chart -- RESULTS.json CHART.svg
import { readFileSync, writeFileSync } from 'node:fs';
import { messageOf } from '../src/base/errors.js';
import { type Figure, formatNumber, type Results } from './kit/figure.js';

const PANELS = { single: 'One consumer, events a second', fanout: 'Ten consumers, deliveries a second' };
const [WIDTH, MARGIN, BAR_LEFT, BAR_WIDTH, ROW] = [760, 20, 230, 430, 28];

function text(x: number, y: number, content: string, attributes = ''): string {
  const escaped = content.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x}" y="${y}"${attributes && ` ${attributes}`}>${escaped}</text>`;
}

/** A bar to the median, and a line across the range of the rounds. */
function row({ name, median, samples }: Figure, y: number, largest: number): string[] {
  const x = (value: number): number => Math.round(BAR_LEFT + (BAR_WIDTH * value) / largest);
  const [low, high] = [x(Math.min(...samples)), x(Math.max(...samples))];
  return [
    text(BAR_LEFT - 10, y + 15, name, 'text-anchor="end"'),
    `<rect x="${BAR_LEFT}" y="${y}" width="${x(median) - BAR_LEFT}" height="20" fill="${name === 'Waybill' ? '#4c8fe0' : '#b4bcc6'}"/>`,
    `<path d="M${low} ${y + 6}v8m0 -4H${high}m0 -4v8" stroke="#1f2328" fill="none"/>`,
    text(WIDTH - MARGIN, y + 15, formatNumber(median), 'text-anchor="end"'),
  ];
}

function draw({ scenarios, machine }: Results): string {
  const parts: string[] = [];
  let y = MARGIN;
  for (const [scenario, title] of Object.entries(PANELS)) {
    const rates = scenarios?.[scenario]?.filter(({ unit }) => unit.endsWith('/s')).sort((a, b) => b.median - a.median);
    if (!rates?.length) throw new Error(`The results do not have the scenario "${scenario}".`);
    const largest = Math.max(...rates.flatMap(({ samples }) => samples));
    parts.push(text(MARGIN, y + 12, title, 'font-weight="bold" font-size="15"'));
    for (const figure of rates) parts.push(...row(figure, (y += ROW), largest));
    y += ROW + MARGIN;
  }
  const notes = [
    '256-byte events, each synced before it is confirmed. Medians, with the range of the rounds.',
    machine,
  ];
  parts.push(...notes.map((note, line) => text(MARGIN, y + 16 * line, note, 'font-size="11" fill="#59636e"')));
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 32}" viewBox="0 0 ${WIDTH} ${y + 32}" role="img"`,
    '  font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">',
    '<title>Throughput of Waybill and its peers</title>',
    '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}

try {
  const [results, chart] = process.argv.slice(2);
  if (!chart) throw new Error('Usage: npm run bench:chart -- RESULTS.json CHART.svg');
  writeFileSync(chart, draw(JSON.parse(readFileSync(results, 'utf8')) as Results));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}
