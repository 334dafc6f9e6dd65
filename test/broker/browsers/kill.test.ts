import { spawn } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { order } from '../../support/messaging.js';
import { spawnServer } from '../../support/process.js';
import { browseAll, idsOn, range, startDesk } from './fixture.js';

const queue = 'desk';
const ORIGINAL = range(1, 600);
/** More commits than a start takes, so that the one that is killed belongs to an edit. */
const FATAL_COMMIT = 16;

/** Each edit takes orders from both ends of the queue, which lie in different pages, so that half of one would show. */
const EDITS = {
  delete: {
    call: (queues, ids) => queues.deleteEvents({ queue, receipts: ids.map(BigInt) }),
    apply: ([desk, parked], ids) => [desk.filter((id) => !ids.includes(id)), parked],
  },
  replace: {
    call: (queues, ids) =>
      queues.replaceEvents({ queue, replacements: ids.map((id) => ({ receipt: BigInt(id), event: order(-id) })) }),
    apply: ([desk, parked], ids) => [desk.map((id) => (ids.includes(id) ? -id : id)), parked],
  },
  insert: {
    call: (queues, ids) => queues.insertEvents({ queue, events: ids.map((id) => order(1000 + id)), atHead: true }),
    apply: ([desk, parked], ids) => [[...ids.map((id) => 1000 + id), ...desk], parked],
  },
  move: {
    call: (queues, ids) => queues.moveEvents({ queue, target: 'parked', selection: { receipts: ids.map(BigInt) } }),
    apply: ([desk, parked], ids) => [desk.filter((id) => !ids.includes(id)), [...parked, ...ids]],
  },
};

/** Each kind is killed on both sides of the same write. */
const ROUNDS = [
  ...Object.values(EDITS).map((edit) => ({ edit, point: 'before-commit' })),
  ...[EDITS.delete, EDITS.insert].map((edit) => ({ edit, point: 'before-sync' })),
  ...[EDITS.replace, EDITS.move].map((edit) => ({ edit, point: 'engine-before-apply' })),
];

/** Data in which "desk" and "audit" hold the same orders. */
async function storedDesk() {
  const { server, client, publishOrders } = await startDesk(0);
  await client('audit');
  await client('parked', { subscriptions: [] });
  await publishOrders(ORIGINAL);
  await server.stop();
  return server.location;
}

test('an edit that is killed happens whole or not at all, and no other queue is touched', async () => {
  const armed = (round: number) => ({ env: { WAYBILL_CRASH_AT: `${ROUNDS[round]?.point}:${FATAL_COMMIT}` } });
  const server = await spawnServer({ location: await storedDesk(), ...armed(0) });
  const queues = server.service(QueueService);
  const idsIn = async (name: string) => idsOn({ events: await browseAll(queues, name) });
  let confirmed = [ORIGINAL, []];
  let step = 0;
  for (const [round, { edit }] of ROUNDS.entries()) {
    let attempted;
    let failure;
    do {
      confirmed = attempted ?? confirmed;
      const ids = [++step, ORIGINAL.length + 1 - step];
      attempted = edit.apply(confirmed, ids);
      await edit.call(queues, ids).catch((error) => (failure = error));
    } while (!failure);
    expect(failure).toMatchObject({ reason: 'UNREACHABLE' });

    await server.restart(armed(round + 1));
    const found = [await idsIn(queue), await idsIn('parked')];
    expect([confirmed, attempted]).toContainEqual(found);
    expect(await idsIn('audit')).toEqual(ORIGINAL);
    confirmed = found;
  }
});

test('a frozen program loses its lock and its unacknowledged events when its keepalive runs out', async () => {
  const server = await spawnServer({
    location: await storedDesk(),
    args: ['--keepalive', '1', '--keepalive-timeout', '2'],
  });
  const built = (path: string) => JSON.stringify(new URL(`../../../dist/${path}`, import.meta.url).href);
  const script = `
    import { connect } from ${built('src/client/index.js')};
    import { QueueService } from ${built('gen/ts/waybill/v1/queue_service_pb.js')};
    const connection = connect('${server.address}');
    const client = await connection.openClient({ id: 'desk' });
    await client.receive({ max: 1 });
    await connection.service(QueueService).openBrowser({ session: client.sessionToken, queue: 'desk', lock: true });
    setInterval(() => {}, 1000);`;
  const program = spawn(process.execPath, ['--input-type=module', '--eval', script], { stdio: 'inherit' });
  onTestFinished(() => void program.kill('SIGKILL'));
  const standing = async () => {
    const { page } = await server.service(QueueService).browseQueue({ queue, pageSize: 1 });
    return { locked: page!.lock !== undefined, held: page!.events[0].held };
  };

  await expect.poll(standing).toEqual({ locked: true, held: true });
  program.kill('SIGSTOP');
  await expect.poll(standing).toEqual({ locked: false, held: false });
  expect((await server.cli(`receive ${queue} --count 1`)).json()).toMatchObject([{ receipt: '1' }]);
});
