import { defineConfig } from 'vite';

export default defineConfig({
  // Relative addresses let a proxy serve the console below any path.
  base: './',
  logLevel: 'warn',
  build: {
    outDir: '../../dist/console',
    chunkSizeWarningLimit: 1200,
    emptyOutDir: true,
    license: { fileName: 'licenses.md' },
    modulePreload: false,
    reportCompressedSize: false,
  },
});
