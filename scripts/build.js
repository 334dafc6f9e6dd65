// Strips the types from src/ and the TypeScript stubs (with --bench, also bench/) into dist/, file for file. `tsc` does the checking.
import { chmodSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { sourceFiles } from './source-files.js';

const roots = ['src', 'gen/ts', 'gen/ts-proto', ...(process.argv.includes('--bench') ? ['bench'] : [])];
const entryPoints = roots.flatMap(sourceFiles).filter((file) => !/^src\/console\/|\.d\.ts$/.test(file));
const target = { outdir: 'dist', outbase: '.', format: 'esm', platform: 'node', target: 'node20.19' };

for (const root of roots) rmSync(`dist/${root}`, { recursive: true, force: true });
await build({ ...target, entryPoints });

// The program alone is bundled: finding and reading its hundreds of modules would be a third of a command's time.
// Its chunks stay beside it, as deep in dist/ as the modules that find files by their own place.
await build({
  ...target,
  entryPoints: ['src/main/waybill.ts'],
  bundle: true,
  splitting: true,
  packages: 'external',
  chunkNames: 'src/main/[name]-[hash]',
});
chmodSync('dist/src/main/waybill.js', 0o755);
