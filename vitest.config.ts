import { defineConfig } from 'vitest/config';

// Each folder named here needs more than Node, and has an npm script of its own. All other tests are `npm test`.
const SUITES = ['system', 'interop', 'postgres', 'ha', 'console', 'package'];

export default defineConfig({
  test: {
    globalSetup: 'test/support/build.ts',
    projects: [
      { name: 'unit', include: ['test/**/*.test.ts'], exclude: SUITES.map((suite) => `test/${suite}/**`) },
      ...SUITES.map((suite) => ({ name: suite, include: [`test/${suite}/**/*.test.ts`] })),
    ].map((project) => ({
      test: {
        ...project,
        setupFiles: 'test/support/seed.ts',
        testTimeout: 120_000,
        hookTimeout: 120_000,
        expect: { poll: { timeout: 30_000, interval: 20 } },
      },
    })),
  },
});
