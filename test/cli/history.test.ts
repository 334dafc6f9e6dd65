import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { driving, NOTE, ORDER, REFUND, span } from '../broker/history/fixture.js';
import { startServer } from '../support/server.js';

const SHOP = `
eventtype Shop::Order { int n; string text; history { maxAge = 7 d; maxBytes = 1 GiB; } }
eventtype Shop::Refund { int n; string text; }
eventtype Shop::Note { int n; string text; }
clientgroup "shop" { canPublish = { Shop::Order, Shop::Refund }; canSubscribe = { Shop::Order, Shop::Refund }; }
clientgroup "small" { canSubscribe = { Shop::Order }; queueLimit { maxLength = 4; } }
`;

test('history is defined, listed, replayed and deleted from the command line', async () => {
  const server = await startServer();
  const { publish, drain, ended } = driving(server);
  async function run(args: string | string[], options = {}) {
    const result = await server.cli(args, options);
    expect(result.status, result.stderr).toBe(0);
    return result;
  }
  const listed = async (args: string) => (await run(`history list ${args}`)).json().map(({ fields }) => fields.n);
  await run('config apply -', { stdin: SHOP });
  await publish(REFUND, [1]);
  await run(`type set ${REFUND} --history 2h`);
  await run(`type set ${REFUND} --history-bytes 1MiB`);
  expect((await run(`type show ${REFUND}`)).stdout).toMatch(/history \{\s+maxAge = 2 h;\s+maxBytes = 1 MiB;/);
  await publish(ORDER, span(2, 6));
  await publish(REFUND, [7]);

  expect(await listed(`${ORDER} --since 1h --filter n>4`)).toEqual([5, 6]);
  expect(await listed('* --newest-first --count 2 --unclaimed')).toEqual([7, 6]);
  expect(await listed('* --until 2001-01-01')).toEqual([]);
  expect((await run(`history list ${REFUND} --since 1h`)).stderr).toMatch(/^History may lack events of Shop::Refund/);
  expect((await run('history stats')).stdout).toMatch(/Shop::Order +5 .* the start\nShop::Refund +1 /);

  await run(`client create reports --group shop --subscribe ${ORDER} --since 1h`);
  await ended('reports');
  expect((await run('receive reports --count 5')).json().map(({ envelope }) => envelope.replayed)).toEqual(
    Array(5).fill(true),
  );
  expect((await run('queue replay reports --since 1h --dry-run')).stdout).toBe('Would replay 5 events to "reports".\n');
  const asked = await run(`queue replay reports --since 1h --type ${ORDER} --filter n<4`, {
    terminal: true,
    stdin: 'y\n',
  });
  expect([asked.stderr, asked.stdout]).toEqual([
    'Really replay 2 events to "reports"? [y/N] ',
    'Replayed 2 events to "reports".\n',
  ]);
  expect(await drain('reports')).toEqual([2, 3]);

  // A start time counts only when the client is created, so a file that has one can be applied again.
  const late = 'client "late" { group = "shop"; startTime = "2020-01-01"; subscription Shop::Order {} }';
  await run('config apply -', { stdin: late });
  await ended('late');
  await run('config apply -', { stdin: late.replace('2020', '2021') });
  expect(await drain('late')).toEqual(span(2, 6));
  expect((await run('config export')).stdout).toContain('startTime = "2020-01-01T00:00:00Z";');
  expect((await server.cli('config apply -', { stdin: late.replace('2020-01-01', '2h') })).stderr).toMatch(
    /Expected a time such as/,
  );

  await run(`client create slow --group small --subscribe ${ORDER}`);
  const stuck = server.cli('queue replay slow --since 1h', { stdin: Readable.from([]) });
  await expect.poll(stuck.errors).toMatch(/half full/);
  expect((await run('history replays')).stdout).toMatch(
    /late +catch-up .* done +100% +5.*slow +replay .* waiting +33% +2/s,
  );
  stuck.interrupt();
  expect(await stuck).toMatchObject({ status: 1, stdout: 'The replay to "slow" was cancelled after 2 events.\n' });
  await run('queue replay slow --since 1h --no-wait');
  expect((await run('history cancel slow --json')).json()).toMatchObject([{ state: 'REPLAY_STATE_CANCELLED' }]);

  const refused = {
    'queue replay reports': /--since/,
    'queue replay reports --since 90': /Give a date/,
    'client create x --group shop --since 1h': /needs --subscribe/,
    [`history delete ${ORDER}`]: /Say which events/,
    [`type set ${NOTE} --history off --history-bytes 1`]: /not both/,
  };
  for (const [args, message] of Object.entries(refused)) expect((await server.cli(args)).stderr).toMatch(message);

  expect((await run(`history delete ${ORDER} --filter n>3 --dry-run`)).stdout).toMatch(/^Would delete 3 events/);
  expect((await run(`history delete ${ORDER} --filter n>3`)).stdout).toMatch(/^Deleted 3 events/);
  const planned = async (history: string) =>
    (await run('config apply - --dry-run', { stdin: `eventtype Shop::Order { history { ${history} } }` })).stdout;
  expect(await planned('maxAge = 8 d;')).not.toContain('dropped');
  expect(await planned('maxAge = 6 d;')).toContain('past the new bounds are dropped');
  expect(await planned('maxAge = 0; maxBytes = 0;')).toContain('all events in its history are dropped');
  const off = await run(`type set ${REFUND} --history off`, { terminal: true, stdin: 'y\n' });
  expect(off.stderr).toContain('drop all its events?');
  expect(await listed('*')).toEqual([2, 3]);
});
