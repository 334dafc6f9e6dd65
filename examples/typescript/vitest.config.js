// Without a file of its own, vitest would take that of the clone.
export default { cacheDir: '../../.cache/vite', test: { testTimeout: 60_000 } };
