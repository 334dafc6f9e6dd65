import { test } from 'vitest';
import { blocksUnder, expectShown, runDocumented } from '../support/documented.js';
import { spawnServer } from '../support/process.js';

test("the README's commands give what it shows, with the server killed between them", async () => {
  const server = await spawnServer();
  const [publish, receive] = blocksUnder('README.md', 'With the command line', 'sh');
  await runDocumented(publish, server.address);
  await server.restart();
  expectShown(
    await runDocumented(receive, server.address),
    blocksUnder('README.md', 'With the command line', 'text')[0],
  );
});
