import { expect, test } from 'vitest';
import { blocksUnder, runDocumented } from '../support/documented.js';
import { expectRecipe, startKitchen } from '../support/recipes.js';

// The outbox needs a database, so it runs in test/postgres/.
test('the recipes print what they say, and the first commands of their pages work', async () => {
  const { address } = await startKitchen();
  await Promise.all(
    ['A reminder that can be cancelled', 'An idempotent web handler'].map((heading) => expectRecipe(heading, address)),
  );
  const run = (page: string, title: string) => runDocumented(blocksUnder(page, title, 'sh')[0], address);
  const [scheduled, keyed] = await Promise.all([
    run('docs/schedule.md', 'Scheduled events'),
    run('docs/idempotency.md', 'Idempotency keys'),
  ]);
  expect(scheduled).toMatch(/1 scheduled, with the id (\S+)\.\n.*"eventId":"\1"/);
  expect(keyed).toContain('1 duplicate');
});
