// Builds all that the package ships: the program, its type declarations and the console.
//
// npm runs this even where it has installed no build tools: for `npm ci --omit=dev`, and for `npm install -g` from a git
// URL. Then a copy of the sources is installed and built aside, and only dist/ is brought back.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { run } from './toolchains.js';

/** npm hands its own flags down as variables. These would make the inner install global, partial or a rehearsal. */
const INHERITED_FLAGS = /^npm_config_(global|location|prefix|local_prefix|include|omit|only|production|dry_run)$/i;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED_FLAGS.test(name)));

function installLocked(cwd, which) {
  run('npm', ['ci', which, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], { cwd, env });
}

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
  for (const path of [...files, 'src', 'gen/ts', 'gen/ts-proto', 'proto', 'scripts'])
    cpSync(path, join(copy, path), { recursive: true });
  installLocked(copy, '--include=dev');
  run(process.execPath, ['scripts/prepare.js'], { cwd: copy, env });
  rmSync('dist', { recursive: true, force: true });
  cpSync(join(copy, 'dist'), 'dist', { recursive: true });
}

/**
 * For `npm install -g` from git, npm's inner install is global by mistake. It replaces the package's folder, and the
 * dependencies already unpacked there, with a link to a temporary clone. This puts back a folder with the dependencies.
 */
function undoGlobalLink() {
  const { npm_config_global: global, npm_config_location: location, npm_config_global_prefix: prefix } = process.env;
  if (global !== 'true' && location !== 'global') return;
  const link = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/waybill');
  if (!existsSync(link) || realpathSync(link) !== realpathSync('.')) return;
  unlinkSync(link);
  mkdirSync(link);
  for (const file of ['package.json', 'package-lock.json']) cpSync(file, join(link, file));
  installLocked(link, '--omit=dev');
}

// In its clone of a git URL, npm runs this twice: when it installs there, and when it packs the result.
const isPackingClone = basename(process.cwd()).startsWith('git-clone') && existsSync('dist/types');

if (isPackingClone) undoGlobalLink();
else if (['esbuild', 'typescript'].every((tool) => existsSync(`node_modules/${tool}`))) build();
else buildAside();
