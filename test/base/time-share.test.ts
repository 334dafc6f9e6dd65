import { expect, test } from 'vitest';
import { systemScheduler, yieldThread } from '../../src/base/scheduler.js';
import { TimeShare } from '../../src/base/time-share.js';

test('a Broker with many long jobs gets no more turns than one with a single job', async () => {
  const share = new TimeShare(systemScheduler);
  const [busy, quiet] = [{}, {}];
  let turns = '';
  const job = async (owner: object, name: string) => {
    for (let slice = 0; slice < 2; slice++) await share.turn(owner).then(() => (turns += name));
  };
  await Promise.all([job(busy, 'b'), job(busy, 'b'), job(busy, 'b'), job(quiet, 'q')]);
  expect(turns).toBe('bqbqbbbb');
});

test('short work that adds up must wait until I/O has had a turn', async () => {
  const share = new TimeShare(systemScheduler);
  for (let request = 0; request < 20; request++) share.spend(1);
  expect(share.exhausted).toBe(true);
  await yieldThread(systemScheduler);
  expect(share.exhausted).toBe(false);
});
