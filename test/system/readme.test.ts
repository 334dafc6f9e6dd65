import { test } from 'vitest';
import { blocksUnder, expectShown, runDocumented } from '../support/documented.js';
import { startServer } from '../support/server.js';

test("the README's grpcurl commands give what it shows", async () => {
  const { address } = await startServer();
  const [commands] = blocksUnder('README.md', 'With grpcurl', 'sh');
  expectShown(await runDocumented(commands, address), blocksUnder('README.md', 'With grpcurl', 'text')[0]);
});
