import { expect, test } from 'vitest';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { ORDER } from '../support/messaging.js';
import { bridge, SHOP, startNode, startTerritory } from './site.js';

type Node = Awaited<ReturnType<typeof startNode>>;

const target = ({ name, server }: Node) => `${name}@${server.address}`;

async function run({ server }: Node, args: string | string[]) {
  const { status, stdout, stderr } = await server.cli(args);
  expect(status, stderr).toBe(0);
  return stdout + stderr;
}

test('a territory is made, looked at, changed and taken apart from the command line', async () => {
  const [a, b, c] = await Promise.all(['A', 'B', 'C'].map((name) => startNode(name)));
  await a.change(SHOP);
  await c.define(ORDER, 'long id');
  expect(await run(a, 'territory create Europe')).toBe('Created the territory "Europe".\n');
  expect(await run(b, `territory join ${target(a)}`)).toBe('Joined the territory "Europe".\n');
  expect(await c.server.cli(`territory join ${target(a)}`)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('- The event type "Shop::Order" differs'),
  });

  await run(a, 'territory set-member B --keep-alive 0');
  await run(a, `territory set --addresses ${a.server.address}`);
  await run(a, 'acl set territory --users A B');
  expect(await run(b, 'territory show')).toMatch(/Members: +B, A\n.*ACL: +users A; B/s);
  await Promise.all([a, b].map((node) => run(node, 'acl clear territory')));
  await run(a, 'link restart');
  expect(await run(a, 'territory show B')).toMatch(/Keep-alive: +off\nLink: +up to/);
  expect(await run(a, 'territory list')).toMatch(/\nA +\S+ +this Broker.*\nB +\S+ +up +0 +0 +0/);

  await b.subscribe('billing');
  await b.server.stop();
  await a.order(1);
  expect(await run(a, 'territory leave --force')).toContain('Not told: "B"');
  expect(await run(a, 'link list')).toMatch(/#member\/B +abandoned +1 /);
  expect(await run(a, 'link destroy #member/B')).toContain('with 1 event.');
  await b.server.restart();
  expect(await run(b, 'territory remove A')).toContain('Removed the member "A"');
});

test('a cluster gateway is set up and operated from the command line', async () => {
  const [[a], [x, y]] = await Promise.all([
    startTerritory('West', ['A'], TerritoryKind.CLUSTER),
    startTerritory('East', ['X', 'Y'], TerritoryKind.CLUSTER),
  ]);
  expect(await run(a, `gateway create East ${target(x)} --static off`)).toContain('It is incomplete for now');
  expect(await run(a, ['gateway', 'share', 'East', ORDER, '--out', '--filter', 'id > 1'])).toContain(
    'The far end does not share it',
  );
  await run(y, `gateway create West ${target(a)}`);
  await run(y, `gateway share West ${ORDER} --in`);
  await run(a, `gateway set East --add-peer ${target(y)} --primary Y --keep-alive 5s`);
  await y.subscribe('billing');
  await run(a, 'gateway pause East');
  await a.order(1, 2);

  expect(await run(a, 'gateway list')).toMatch(/East +Y, X +up, paused +1 +1 +0 +0 +East/);
  expect(await run(a, 'gateway show East')).toMatch(
    /Static forwarding: +no.*Keep-alive: +5s.*Shop::Order +no +yes +id > 1/s,
  );
  expect((await a.server.cli('gateway list --all --json')).json()).toMatchObject([
    { territory: 'West', peer: { broker: 'Y' }, complete: true, primary: true },
    { territory: 'West', peer: { broker: 'X' }, complete: false },
    { territory: 'East', broker: 'Y' },
  ]);
  await run(a, 'gateway resume East');
  expect(await y.ids('billing', 1)).toEqual([2]);
  await run(a, `gateway unshare East ${ORDER}`);
  await run(a, 'gateway destroy East');
  expect(await run(a, 'gateway list')).toBe('No gateways.\n');
});

test('sharing a type again changes only what is named', async () => {
  const [[a], [x]] = await Promise.all([startTerritory('West', ['A']), startTerritory('East', ['X'])]);
  await a.define('Shop::Refund', 'int id');
  await run(a, `gateway create East ${target(x)}`);
  const share = (...args: string[]) => a.server.cli(['gateway', 'share', 'East', ORDER, ...args]);
  /** Each shared type as its name, in, out, filter and whether it refuses updates. */
  async function after(...args: string[]) {
    expect(await share(...args)).toMatchObject({ status: 0 });
    const { gateway } = await a.server.service(GatewayService).getGateway({ remoteTerritory: 'East' });
    return gateway!.sharedTypes.map((each) => [
      each.type,
      each.acceptPublish,
      each.acceptSubscribe,
      each.filter,
      each.refuseUpdates,
    ]);
  }

  expect(await after('--out', '--filter', 'id > 100')).toEqual([[ORDER, false, true, 'id > 100', false]]);
  expect(await after('--refuse-updates')).toEqual([[ORDER, false, true, 'id > 100', true]]);
  expect(await after('--filter', 'id > 5')).toEqual([[ORDER, false, true, 'id > 5', true]]);
  expect(await after('--in', '--out')).toEqual([[ORDER, true, true, 'id > 5', true]]);
  expect(await after('--accept-updates')).toEqual([[ORDER, true, true, 'id > 5', false]]);
  expect((await share('--filter', 'id > 1', '--no-filter')).stderr).toContain('cannot be used with');
  expect((await share('--refuse-updates', '--accept-updates')).stderr).toContain('cannot be used with');
  expect(await after()).toEqual([[ORDER, true, true, 'id > 5', false]]);
  expect(await after('--no-filter')).toEqual([[ORDER, true, true, '', false]]);
  await after('--filter', 'id > 5');
  expect(await share('--in')).toMatchObject({ status: 0, stderr: expect.stringMatching(/filter of .* was removed/) });
  expect((await share('--in')).stderr).not.toContain('filter');
  expect(await after('Shop::Refund')).toEqual([
    [ORDER, true, false, '', false],
    ['Shop::Refund', true, true, '', false],
  ]);
});

test('the list of links says why events are held up', async () => {
  const [[a, b], [x]] = await Promise.all([startTerritory('Europe', ['A', 'B']), startTerritory('America', ['X'])]);
  await bridge(a, x, { refuseUpdates: true });
  await a.define(ORDER, 'int id', 'string city', 'long total');
  await a.order(1);
  await b.server.stop();

  const listed = () => run(a, 'link list');
  await expect.poll(listed).toMatch(/#gateway\/America +waiting +1 .*refuses a change.*\n#member\/B +down +0 .*\w\.\n/);
  await run(a, 'gateway pause America');
  expect(await listed()).toMatch(/#gateway\/America +paused +1 /);
});

test('a join through a misspelt Broker names the server that lacks it', async () => {
  const [a, b] = await Promise.all([startNode('A'), startNode('B')]);
  const { stderr } = await b.server.cli(`territory join a@${a.server.address}`);
  expect(stderr).toContain(`The server at ${a.server.address} has no Broker "a".`);
});
