// Checks the Go and Python that is written by hand: the examples, the benchmark's client and the interop programs.
import { execFileSync } from 'node:child_process';
import { join, resolve } from 'node:path';
import { goTools, pythonTools, run } from './toolchains.js';

const staticcheck = join(goTools(), 'staticcheck');
const unformatted = execFileSync('gofmt', ['-l', 'examples/go', 'bench/go', 'test/interop/go'], { encoding: 'utf8' });
if (unformatted) {
  console.error(`Run gofmt -w on:\n${unformatted}`);
  process.exitCode = 1;
}
for (const cwd of ['examples/go', 'bench/go']) {
  run('go', ['vet', './...'], { cwd });
  run(staticcheck, ['./...'], { cwd });
}

const python = pythonTools();
const ruffArgs = ['--quiet', '--no-cache', '--config', 'examples/python/pyproject.toml', '--exclude', 'gen'];
for (const command of [['check'], ['format', '--diff']]) {
  run(join(python, 'ruff'), [...command, ...ruffArgs, 'examples/python', 'test/interop/python']);
}
const env = { ...process.env, MYPYPATH: resolve('gen/python'), MYPY_CACHE_DIR: resolve('.cache/mypy') };
run(join(python, 'mypy'), ['--follow-imports', 'silent', '.'], { cwd: 'examples/python', env });
