import { build } from 'esbuild';
import { built, type Language, sh } from '../language.js';

const PROGRAMS = [
  'test/clients/typescript/driver.ts',
  'examples/typescript/publisher.ts',
  'examples/typescript/worker.ts',
];

export default {
  name: 'TypeScript',
  async build() {
    const options = { bundle: true, packages: 'external', format: 'esm', platform: 'node' } as const;
    await build({ ...options, entryPoints: PROGRAMS, entryNames: '[name]', outdir: built('typescript') });
  },
  driver: () => [process.execPath, built('typescript/driver.js')],
  example: (program) => [process.execPath, built(`typescript/${program}.js`)],
  // `npm test` has the SDK's own tests. This is the test that its page shows.
  test: () => sh('node_modules/.bin/vitest', 'run', '--root', 'examples/typescript'),
  // `npm run lint` covers the SDK. This checks its users against the types that the package exports.
  async lint() {
    for (const project of ['tsconfig.types.json', 'test/clients/typescript'])
      await sh('node_modules/.bin/tsc', '--project', project);
  },
  page: 'docs/sdk.md',
  fence: 'ts',
  documented: ['publisher', 'worker', 'orders.test'].map((name) => `examples/typescript/${name}.ts`),
} satisfies Language;
