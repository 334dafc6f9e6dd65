import { defineConfig } from 'vitest/config';

// Each folder named here needs more than Node, and has an npm script of its own. All other tests are `npm test`.
const SUITES = ['system', 'interop', 'postgres', 'ha', 'console', 'package', 'compat', 'clients', 'deploy'];

/** The tests that every storage engine must pass. `npm test` runs them on RocksDB. */
const ENGINE_TESTS = [
  'test/store/contract.test.ts',
  'test/queue/*model*.test.ts',
  'test/store/kill.test.ts',
  'test/broker/history/replay.test.ts',
  'test/server/record-formats.test.ts',
  'test/server/check/schedule.test.ts',
  'test/broker/publish/idempotency-keys.test.ts',
  'test/main/durability.test.ts',
];

const BUILD = 'test/support/build.ts';
/** The package's tests build in a clone. They leave dist/ alone, so that they can run beside another suite. */
const SET_UP: Record<string, string[]> = {
  postgres: [BUILD, 'test/postgres/setup.ts'],
  compat: [BUILD, 'test/compat/setup.ts'],
  clients: [BUILD, 'test/clients/setup.ts'],
  package: [],
};

export default defineConfig({
  test: {
    globalSetup: 'test/coverage/ledger.ts',
    maxWorkers: '100%',
    projects: [
      {
        name: 'unit',
        include: ['test/**/*.test.ts'],
        exclude: [...SUITES, 'coverage'].map((name) => `test/${name}/**`),
        globalSetup: BUILD,
      },
      // It reads what the unit tests called, so it runs after them.
      { name: 'coverage', include: ['test/coverage/*.test.ts'], sequence: { groupOrder: 1 } },
      ...SUITES.map((name) => ({
        name,
        include: [`test/${name}/**/*.test.ts`, ...(name === 'postgres' ? ENGINE_TESTS : [])],
        globalSetup: SET_UP[name] ?? BUILD,
      })),
    ].map((project) => ({
      test: {
        ...project,
        setupFiles: ['test/support/seed.ts', 'test/coverage/record.ts'],
        // Loading the server anew for each file would take longer than most files' tests.
        isolate: false,
        unstubEnvs: true,
        testTimeout: 120_000,
        hookTimeout: 120_000,
        expect: { poll: { timeout: 30_000, interval: 20 } },
      },
    })),
  },
});
