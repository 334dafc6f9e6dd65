import { expect, test } from 'vitest';
import { blocksUnder, runDocumented } from '../support/documented.js';
import { expectRecipe, startKitchen } from '../support/recipes.js';

// The outbox needs a database, so it runs in test/postgres/.
test('the recipes print what they say, and the first commands of their pages work', async () => {
  const { address } = await startKitchen();
  await Promise.all(
    ['A reminder that can be cancelled', 'A replay after a bad deploy', 'An idempotent web handler'].map((heading) =>
      expectRecipe(heading, address),
    ),
  );
  const run = (page: string, title: string) => runDocumented(blocksUnder(page, title, 'sh')[0], address);
  const [scheduled, keyed, replayed] = await Promise.all([
    run('docs/schedule.md', 'Scheduled events'),
    run('docs/idempotency.md', 'Idempotency keys'),
    run('docs/recipes.md', 'A replay after a bad deploy'),
  ]);
  expect(scheduled).toMatch(/1 scheduled, with the id (\S+)\.\n.*"eventId":"\1"/);
  expect(replayed).toBe('Would replay 2 events to "customs".\nReplayed 2 events to "customs".\n');
  expect(keyed).toContain('1 duplicate');
});
