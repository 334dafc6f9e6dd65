// Installs the Go and Python tools that scripts/tools/ pins, on first use, into the cache that scripts/tool.sh uses.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const PINS = join(import.meta.dirname, 'tools');
const CACHE = process.env.WAYBILL_TOOLS ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'waybill');

/** Runs a program to its end. Its output is shown, and a failure ends the script with one line and no stack trace. */
export function run(program, args, options = {}) {
  try {
    execFileSync(program, args, { stdio: 'inherit', ...options });
  } catch (error) {
    console.error(error.code === 'ENOENT' ? `${program} is needed, but is not on PATH.` : `${program} failed.`);
    process.exit(1);
  }
}

/** The folder is named for the pins, so changing one installs afresh, and checkouts that agree share it. */
function cached(name, pinFile, install) {
  const digest = createHash('sha256').update(readFileSync(join(PINS, pinFile)));
  const folder = join(CACHE, `${name}-${digest.digest('hex').slice(0, 12)}`);
  if (!existsSync(join(folder, 'complete'))) {
    console.error(`Installing the ${name} tools into ${folder}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    install(folder);
    writeFileSync(join(folder, 'complete'), '');
  }
  return join(folder, 'bin');
}

/** The folder that holds protoc-gen-go, protoc-gen-go-grpc and staticcheck. */
export function goTools() {
  return cached('go', 'go.sum', (folder) => {
    run('go', ['install', 'tool'], { cwd: PINS, env: { ...process.env, GOBIN: join(folder, 'bin') } });
  });
}

/** The `bin` folder of a virtual environment with the Python generators, libraries and linters. */
export function pythonTools() {
  return cached('python', 'requirements.txt', (folder) => {
    run('python3', ['-m', 'venv', folder]);
    const quietly = ['--quiet', '--disable-pip-version-check'];
    run(join(folder, 'bin/pip'), ['install', ...quietly, '--requirement', join(PINS, 'requirements.txt')]);
  });
}
