// Runs ruff on all the Python that is written by hand, and mypy on the client and its examples.
import { delimiter, join, resolve } from 'node:path';
import { pythonTools, run } from './toolchains.js';

const CONFIG = 'clients/python/pyproject.toml';
const FOLDERS = [
  'clients/python',
  'examples/python',
  'test/clients/python',
  'test/clients/trace',
  'test/interop/python',
];

const tools = pythonTools();
for (const command of [['check'], ['format', '--diff']]) {
  run(join(tools, 'ruff'), [...command, '--quiet', '--no-cache', '--config', CONFIG, '--exclude', 'gen', ...FOLDERS]);
}

// In a clone the package `waybill` has two halves, the client and the stubs.
const MYPYPATH = ['clients/python/src', 'gen/python', 'examples/python'].map((path) => resolve(path)).join(delimiter);
const examples = ['publisher', 'worker'].map((name) => `examples/python/${name}.py`);
run(join(tools, 'mypy'), ['--config-file', CONFIG, 'clients/python/src/waybill', ...examples], {
  env: { ...process.env, MYPYPATH, MYPY_CACHE_DIR: resolve('.cache/mypy') },
});
