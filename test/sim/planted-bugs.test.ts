import { afterEach, expect, test, vi } from 'vitest';
import { Search } from '../../src/broker/history/search.js';
import { IdempotencyKeys } from '../../src/broker/publish/idempotency-keys.js';
import { Producers } from '../../src/broker/publish/producers.js';
import { Feed } from '../../src/client/feed.js';
import { Leases } from '../../src/queue/delivery/leases.js';
import { fixedWait } from '../../src/queue/policy.js';
import { simulate } from './simulate.js';
import { Disk } from './world/disk.js';

/** Each bug shows within a few seeds. The rest is room for a change in the mix of operations. */
const SEEDS = 40;
/** A bug may make a run spin. The next seed is then quicker than waiting for its end. */
const MOST_TASKS = 50_000;

afterEach(() => void vi.restoreAllMocks());

/** Has the Broker's store take its commits through a filter. */
function tamperWithStore(keeps: (kind: string, commit: number) => boolean): void {
  const mount = Disk.prototype.mount; // eslint-disable-line @typescript-eslint/unbound-method
  vi.spyOn(Disk.prototype, 'mount').mockImplementation(function (this: Disk, drive) {
    const storage = mount.call(this, drive);
    return {
      ...storage,
      async open(name, options) {
        const store = await storage.open(name, options);
        let commit = 0;
        if (name === 'server') return store;
        return {
          ...store,
          write: (writes) => (commit++, store.write(writes.filter(({ kind }) => keeps(kind, commit)))),
        };
      },
    };
  });
}

test.each([
  {
    bug: 'a store that confirms commits which it has not made',
    plant: () => tamperWithStore((_kind, commit) => commit < 40),
    rule: /nothing confirmed is lost|a confirmed removal is final/,
  },
  {
    bug: 'a store that skips deletions',
    plant: () => tamperWithStore((kind) => kind === 'put'),
    rule: /store check is clean/,
  },
  {
    bug: 'a Broker that forgets sequence numbers',
    plant: () => vi.spyOn(Producers.prototype, 'last').mockReturnValue(0),
    rule: /an event is queued once/,
  },
  {
    bug: 'a Broker that forgets idempotency keys',
    plant: () => vi.spyOn(IdempotencyKeys.prototype, 'holderOf').mockReturnValue(undefined),
    rule: /a key is taken once/,
  },
  {
    bug: 'an SDK that keeps what it has fetched behind an event that is given back',
    plant: () => vi.spyOn(Feed.prototype, 'returned').mockReturnValue(),
    rule: /complete each key in order/,
  },
  {
    bug: 'a Broker that blames all that a lost session held',
    plant: () =>
      vi.spyOn(Leases.prototype, 'end').mockImplementation(function (this: Leases, holder) {
        holder.ended = true;
        const leased = [...holder.held].filter((entry) => entry.isLeasedTo(holder));
        this.giveBack(leased, fixedWait(0));
      }),
    rule: /only proven failures/,
  },
  {
    bug: 'a replay that ends one event early',
    plant: () => {
      const { walk } = Search.prototype; // eslint-disable-line @typescript-eslint/unbound-method
      vi.spyOn(Search.prototype, 'walk').mockImplementation(function (this: Search, { from, to }, subscriptions) {
        return walk.call(this, { from, to: subscriptions ? to - 1 : to }, subscriptions);
      });
    },
    rule: /starts in the past/,
  },
])('the simulator catches $bug', async ({ plant, rule }) => {
  plant();
  let seed = 0;
  for (let caught = false; !caught;) {
    expect(++seed).toBeLessThanOrEqual(SEEDS);
    caught = (await simulate(seed, MOST_TASKS)).violations.some((violation) => rule.test(violation.rule));
  }
  vi.restoreAllMocks();
  expect((await simulate(seed)).violations).toEqual([]);
});
