// Builds all that the package ships: the program, its type declarations and the console.
//
// npm runs this even where it has installed no build tools: for `npm ci --omit=dev`, and for `npm install -g` from a git
// URL. Then a copy of the sources is installed and built aside, and only dist/ is brought back.
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from './toolchains.js';

/** npm hands its own flags down as variables. These would make the inner install global, partial or a rehearsal. */
const INHERITED_FLAGS = /^npm_config_(global|location|prefix|local_prefix|omit|only|production|dry_run)$/i;

function build() {
  run(process.execPath, ['scripts/build.js']);
  rmSync('dist/types', { recursive: true, force: true });
  run(process.execPath, ['node_modules/typescript/bin/tsc', '--project', 'tsconfig.types.json']);
  run('npm', ['run', '--silent', '--if-present', 'build:console'], { stdio: ['ignore', 2, 2] });
}

function buildAside() {
  const copy = mkdtempSync(join(tmpdir(), 'waybill-build-'));
  process.on('exit', () => rmSync(copy, { recursive: true, force: true }));
  const files = readdirSync('.').filter((name) => /\.(json|js|ts|yaml)$/.test(name));
  for (const path of [...files, 'src', 'gen/ts', 'proto', 'scripts'])
    cpSync(path, join(copy, path), { recursive: true });
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED_FLAGS.test(name)));
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], {
    cwd: copy,
    env,
  });
  run(process.execPath, ['scripts/prepare.js'], { cwd: copy, env });
  rmSync('dist', { recursive: true, force: true });
  cpSync(join(copy, 'dist'), 'dist', { recursive: true });
}

if (['esbuild', 'typescript'].every((tool) => existsSync(`node_modules/${tool}`))) build();
else buildAside();
