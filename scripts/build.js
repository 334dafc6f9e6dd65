// Strips the types from src/ and the TypeScript stubs (with --bench, also bench/) into dist/, file for file. `tsc` does the checking.
import { chmodSync, existsSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { sourceFiles } from './source-files.js';

const roots = ['src', 'gen/ts', 'gen/ts-proto', ...(process.argv.includes('--bench') ? ['bench'] : [])];
const entryPoints = roots.flatMap(sourceFiles).filter((file) => !/^src\/console\/|\.d\.ts$/.test(file));

for (const root of roots) rmSync(`dist/${root}`, { recursive: true, force: true });
await build({ entryPoints, outdir: 'dist', outbase: '.', format: 'esm', platform: 'node', target: 'node20.19' });
if (existsSync('dist/src/main/waybill.js')) chmodSync('dist/src/main/waybill.js', 0o755);
