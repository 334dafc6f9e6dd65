import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { configurationAtStart } from '../../src/main/start-config.js';
import { check } from '../config/parsing.js';
import { runCli } from '../support/cli.js';
import { blocksUnder } from '../support/documented.js';
import { startNode } from './site.js';

type Node = Awaited<ReturnType<typeof startNode>>;

const SHOP = `
  eventtype Shop::Order { int id; string city; }
  clientgroup "desks" { canPublish = { Shop::Order }; canSubscribe = { Shop::Order }; }`;

const at = ({ server }: Node) => `addresses = { "${server.address}" };`;
const europe = (a: Node, b: Node) =>
  `territory "Europe" { member "A" { ${at(a)} } member "B" { ${at(b)} keepAlive = 30 s; } }`;
const apply = (node: Node, text: string, flags = '') =>
  node.server.cli(`config apply - ${flags}`.trim(), { stdin: text });
const exported = async (node: Node) => (await node.server.cli('config export')).stdout;

describe('configuration files', () => {
  it.each([['ABX'], ['XBA']])('rebuild a site when applied once each, in the order %s', async (order) => {
    const [a, b, x] = await Promise.all(['A', 'B', 'X'].map((name) => startNode(name)));
    const files = {
      A: `${SHOP} ${europe(a, b)} gateway "America" { peer "X" { ${at(x)} } share Shop::Order { acceptSubscribe = true; filter = "id > 1"; } }`,
      B: `${SHOP} ${europe(a, b)}`,
      X: `${SHOP} territory "America" {}
        gateway "Europe" { peer "A" { ${at(a)} } share Shop::Order { acceptPublish = true; } }
        client "billing" { group = "desks"; subscription Shop::Order; }`,
    };
    const nodes = { A: a, B: b, X: x };
    for (const name of order) expect(await apply(nodes[name], files[name])).toMatchObject({ status: 0, stderr: '' });

    await b.order(1, 2);
    expect(await x.ids('billing', 1)).toEqual([2]);
    expect((await a.members())[1].keepAlive).toMatchObject({ seconds: 30n });
    for (const name of order) {
      for (const [text, flags] of [
        [files[name], '--json'],
        [await exported(nodes[name]), '--json --prune'],
      ]) {
        expect((await apply(nodes[name], text, flags)).json()[0]).toMatchObject({
          created: 0,
          updated: 0,
          destroyed: 0,
        });
      }
    }
    await apply(a, `${SHOP} ${europe(a, b)}`, '--prune');
    expect((await a.gateways.listGateways({})).gateways).toEqual([]);
  });

  it('bring together members that each founded the territory while the other was away', async () => {
    const [a, b] = await Promise.all([startNode('A'), startNode('B')]);
    await b.server.stop();
    expect((await apply(a, `${SHOP} ${europe(a, b)}`)).stderr).toContain('"B" cannot be reached');
    await a.server.stop();
    await b.server.restart();
    await apply(b, `${SHOP} ${europe(a, b)} client "billing" { group = "desks"; subscription Shop::Order; }`);
    await a.server.restart();

    await expect.poll(async () => (await a.order(1)).outcomes).toEqual([1]);
    expect([await b.ids('billing', 1), await b.memberNames()]).toEqual([[1], ['B', 'A']]);
  });

  it("give a Broker the addresses of its own member block, so that the others know its standby's", async () => {
    const [a, b, standby] = await Promise.all(['A', 'B', 'standby'].map((name) => startNode(name)));
    const both = [b.server.address, standby.server.address];
    const members = `member "A" { ${at(a)} } member "B" { addresses = { "${both.join('", "')}" }; }`;
    for (const node of [a, b]) await apply(node, `territory "Europe" { ${members} }`);
    expect((await a.members())[1].addresses).toEqual(both);

    await apply(b, `territory "Europe" { ${at(b)} ${members} }`);
    expect((await a.members())[1].addresses).toEqual([b.server.address]);
  });

  it('do not hold up a start by waiting for peers, which cannot connect until it is over', async () => {
    const a = await startNode('A');
    await apply(a, `${SHOP} territory "Europe" {}`);
    const file = Buffer.from(`territory "Europe" { member "A" { ${at(a)} } }`);
    const configure = await configurationAtStart('-', Readable.from([file]));

    const startedMs = performance.now();
    const b = await startNode('B', { configure });

    expect(performance.now() - startedMs).toBeLessThan(LIMITS.spreadMs);
    await b.subscribe('billing');
    await a.order(1);
    expect(await b.ids('billing', 1)).toEqual([1]);
  });

  it('report the conflicts of a join, and do not move a Broker to another territory', async () => {
    const [a, b] = await Promise.all([startNode('A'), startNode('B')]);
    await apply(a, `${SHOP} ${europe(a, b)}`);
    expect((await apply(b, `eventtype Shop::Order { long id; } ${europe(a, b)}`)).stderr).toContain(
      '"Shop::Order" differs',
    );
    expect((await apply(a, 'cluster "Europe" {}')).stderr).toContain('is in the territory "Europe"');
  });

  it('have an example in the manual without errors or warnings', async () => {
    const [example] = blocksUnder('docs/federation.md', 'In configuration files', 'adl');
    expect(await check(example)).toMatchObject({ errors: [], warnings: [] });
  });

  it('are checked without a server', async () => {
    const text = `${SHOP}
      territory "Europe" { member "B" { addresses = { "no where" }; } }
      cluster "East" {}
      gateway "America" { peer "X" { addresses = { "x" }; }
        share Shop::Order { acceptSubscribe = true; filter = "town = 1"; } }
      gateway "Asia" {}`;
    const { status, stdout, stderr } = await runCli('config check -', { stdin: text });
    expect(status).toBe(1);
    for (const line of [/:4:.*no where/, /:5:.*not in both/, /:7:.*town/, /:8:.*must name the Broker/])
      expect(stdout + stderr).toMatch(line);
  });
});
