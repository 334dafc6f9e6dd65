import { expect, test } from 'vitest';
import { sql } from '../../bench/systems/postgres.js';
import { expectRecipe, startKitchen } from '../support/recipes.js';
import { temporaryLocation } from '../support/storage.js';

test('the outbox recipe queues each row once, though its relay dies', async () => {
  const [server, url] = [await startKitchen(), new URL(temporaryLocation())];
  const schema = url.searchParams.get('schema')!;
  await sql(url.href, `CREATE SCHEMA ${schema}`);
  const variables = { DATABASE_URL: url.href, PGOPTIONS: `-c search_path=${schema}` };
  await expectRecipe('A transactional outbox on PostgreSQL', server.address, variables);
  expect((await server.cli('queue browse warehouse')).json().map(({ fields }) => fields.id)).toEqual([1, 2, 3]);
  expect(await sql(url.href, 'SELECT FROM outbox')).toEqual([]);
});
