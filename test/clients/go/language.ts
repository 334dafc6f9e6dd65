import { built, type Language, sh } from '../language.js';

export default {
  name: 'Go',
  async build() {
    await sh('go', '-C', 'test/clients/go', 'build', '-o', built('go/driver'), '.');
    await sh('go', '-C', 'examples/go', 'build', '-o', `${built('go')}/`, './publisher', './worker');
  },
  driver: () => [built('go/driver')],
  example: (program) => [built(`go/${program}`)],
  // Go's cache of results does not know that they depend on the server.
  test: () => sh('go', '-C', 'examples/go', 'test', '-race', '-count=1', '.', 'waybill/clients/go/...'),
  lint: () => sh('node', 'scripts/lint-go.js', 'clients/go', 'examples/go', 'test/clients/go', 'test/clients/trace'),
  page: 'docs/go.md',
  fence: 'go',
  documented: ['examples/go/publisher/main.go', 'examples/go/worker/main.go', 'examples/go/orders_test.go'],
} satisfies Language;
