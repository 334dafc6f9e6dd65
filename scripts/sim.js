// Bundles the simulator with the code that it runs, and starts it. It leaves dist/ alone, which other suites may be using.
import { rmSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const outfile = inProject(`.cache/sim/${process.pid}.js`);
process.on('exit', () => rmSync(outfile, { force: true }));
await build({
  entryPoints: [inProject('test/sim/main.ts')],
  outfile,
  bundle: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
});
await import(pathToFileURL(outfile));
