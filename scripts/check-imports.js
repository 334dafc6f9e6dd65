// Fails when an import in src/ points up the list of layers, closes a cycle, or brings gRPC into the core.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { sourceFiles } from './source-files.js';

const LAYERS = [
  ...['main', 'cli', 'console', 'client', 'rpc', 'config', 'supervisor', 'server', 'federation'],
  ...['broker', 'security', 'queue', 'filter', 'schema', 'store', 'transport', 'base'],
];
const CORE = LAYERS.slice(LAYERS.indexOf('broker'), LAYERS.indexOf('store') + 1);
/** These reach a server only through its public API. */
const OUTSIDERS = ['cli', 'console', 'client'];
const SERVER_SIDE = ['rpc', 'supervisor', 'server', 'federation', 'broker', 'queue', 'store'];

const layerOf = (file) => file.split('/')[1];
const depthOf = (file) => LAYERS.indexOf(layerOf(file));

const files = sourceFiles('src');
const imports = new Map(files.map((file) => [file, []]));
const problems = [];

for (const file of files) {
  const layer = layerOf(file);
  if (!LAYERS.includes(layer)) problems.push(`${file}: ${layer}/ is not a known layer`);
  for (const [, specifier] of readFileSync(file, 'utf8').matchAll(/\b(?:from |import\(|import )'([^']+)'/g)) {
    const stem = posix.join(posix.dirname(file), specifier).replace(/\.js$/, '');
    const target = [`${stem}.ts`, `${stem}.tsx`].find((path) => specifier.startsWith('.') && imports.has(path));
    if (CORE.includes(layer) && (specifier.startsWith('@grpc/') || (target && layerOf(target) === 'transport'))) {
      problems.push(`${file}: the core must not know gRPC, but imports ${specifier}`);
    }
    if (!target) continue;
    imports.get(file).push(target);
    if (depthOf(target) < depthOf(file)) problems.push(`${file}: imports ${target}, from a layer above`);
    if (layerOf(target) === 'queue' && layer !== 'queue' && target !== 'src/queue/index.ts') {
      problems.push(`${file}: imports ${target}, but only index.ts shows the queue engine to other layers`);
    }
    if (OUTSIDERS.includes(layer) && SERVER_SIDE.includes(layerOf(target))) {
      problems.push(`${file}: imports ${target}, but must use the public API`);
    }
  }
}

const finished = new Set();
function visit(file, trail) {
  if (trail.includes(file)) problems.push(`cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`);
  if (trail.includes(file) || finished.has(file)) return;
  for (const target of imports.get(file)) visit(target, [...trail, file]);
  finished.add(file);
}
for (const file of files) visit(file, []);

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
