import { rmSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { pythonTools } from '../../../scripts/toolchains.js';
import { built, type Language, sh } from '../language.js';

const tool = (name: string): string => join(pythonTools(), name);
const site = (): string => built('python/site');
/** The client as pip installs it, and the examples' generated class. */
const withClient = (name: string, ...args: string[]): [string, ...string[]] => [
  'env',
  `PYTHONPATH=${[site(), resolve('examples/python')].join(delimiter)}`,
  tool(name),
  ...args,
];

export default {
  name: 'Python',
  async build() {
    rmSync(site(), { recursive: true, force: true });
    // The pinned tools hold all that it depends on.
    await sh(tool('pip'), 'install', '--no-deps', '--no-build-isolation', '--target', site(), './clients/python');
  },
  driver: () => withClient('python', 'test/clients/python/driver.py'),
  example: (program) => withClient('python', `examples/python/${program}.py`),
  test: () => sh(...withClient('pytest', '--quiet', '-p', 'no:cacheprovider', 'clients/python')),
  lint: () => sh('node', 'scripts/lint-python.js'),
  page: 'docs/python.md',
  fence: 'python',
  documented: ['examples/python/publisher.py', 'examples/python/worker.py', 'clients/python/tests/test_docs.py'],
} satisfies Language;
