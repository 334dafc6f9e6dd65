import { describe, expect, it, vi } from 'vitest';
import { ConfigAction } from '../../gen/ts/waybill/v1/config_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { configured } from './broker.js';
import { SHOP } from './parsing.js';

const NO_CHANGE = { created: 0, updated: 0, destroyed: 0, changes: [] };

describe('applying to a Broker', () => {
  it.each([{}, { replace: true }, { prune: true }])(
    'changes and writes nothing the second time (%j)',
    async (options) => {
      const site = await configured();
      const file = `${SHOP} broker { description = "d"; } clientgroup "admin" { acl { users = { "root" }; } }`;
      expect(await site.apply(file, options)).toMatchObject({ created: 5, updated: 2 });
      const write = vi.spyOn(site.broker.store, 'write');
      expect(await site.apply(file, options)).toMatchObject({ ...NO_CHANGE, unchanged: 6, warnings: [] });
      expect(write).not.toHaveBeenCalled();
    },
  );

  it('warns of a dead-letter client that is missing, or is about to be pruned', async () => {
    const site = await configured();
    const group = 'clientgroup "desks" { deadLetterClient = "morgue"; }';
    const warned = [{ message: expect.stringContaining('no dead-letter client "morgue"') }];
    expect((await site.apply(group)).warnings).toMatchObject(warned);
    expect((await site.apply(`${group} client "morgue" { group = "desks"; }`)).warnings).toEqual([]);
    expect((await site.apply(group)).warnings).toEqual([]);
    expect((await site.apply(group, { prune: true, dryRun: true })).warnings).toMatchObject(warned);
  });

  it('merges: takes what is stated, be it zero, keeps the rest, and says what it keeps', async () => {
    const site = await configured(`${SHOP}
      clientgroup g { description = "kept"; encryptionRequired = true; canPublish = { Shop::Order };
        retry { backoff = 1; ackDeadline = 9; } acl { users = { "a" }; authenticators = { "x" }; } }`);
    const plan = await site.apply(`
      clientgroup g { encryptionRequired = false; canPublish = { Shop::Refund }; retry { backoff = 2; } acl { users = { "b" }; } }
      client billing { subscription Shop::Refund; }`);
    expect(site.broker.catalog.group('g')).toMatchObject({
      description: 'kept',
      encryptionRequired: false,
      canPublish: ['Shop::Order', 'Shop::Refund'],
      retry: { backoff: { seconds: 2n }, ackDeadline: { seconds: 9n } },
      acl: { users: ['b'], authenticators: [] },
    });
    expect(site.broker.catalog.client('billing')!.subscriptions).toHaveLength(2);
    expect(plan.warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining('clientgroup "g" keeps canPublish Shop::Order'),
      expect.stringContaining('client "billing" keeps subscription Shop::Order { filter = "total > 0" }'),
    ]);
  });

  it('keeps the fields of a type in a merge that declares none', async () => {
    const site = await configured('eventtype Box { long id; string label; }');
    const fields = () => site.broker.catalog.type('Box')!.record.fields.map(({ name }) => name);
    expect(await site.apply('eventtype Box { description = "d"; }')).toMatchObject({
      changes: [{ details: ['+ description = "d"'] }],
      warnings: [],
    });
    expect(fields()).toEqual(['id', 'label']);
    await site.apply('eventtype Box { long id; }');
    expect(fields()).toEqual(['id']);
    await site.apply('eventtype Box { }', { replace: true });
    expect(fields()).toEqual([]);
  });

  it('replaces what the file names, leaves the rest, and keeps the queue', async () => {
    const site = await configured(SHOP);
    await site.publishOrders(2);
    const plan = await site.apply('client billing { group = "desks"; subscription Shop::Refund; }', { replace: true });
    expect(plan.changes).toMatchObject([
      {
        kind: 'client',
        details: ['- subscription Shop::Order { filter = "total > 0" }', '+ subscription Shop::Refund'],
      },
    ]);
    expect(site.broker.catalog.counts.types).toBeGreaterThanOrEqual(2);
    expect(site.broker.clients.get('billing').queue.length).toBe(2);
  });

  it('plans a prune with the events that it would destroy, and does it only when asked', async () => {
    const site = await configured(SHOP);
    await site.publishOrders(3);
    const before = await site.export();
    const file = SHOP.replace(/^client .*/m, '');
    const planned = await site.apply(file, { prune: true, dryRun: true });
    expect(planned).toMatchObject({
      destroyedEvents: 3n,
      changes: [{ action: ConfigAction.DESTROY, name: 'billing', destroyedEvents: 3n }],
    });
    expect(await site.export()).toBe(before);
    expect(await site.apply(file, { prune: true })).toEqual(planned);
    expect(site.broker.catalog.client('billing')).toBeUndefined();
    expect(site.broker.catalog.group('admin')).toBeDefined();
  });

  it('does not prune by a file that describes nothing', async () => {
    const site = await configured(SHOP);
    await expect(site.apply('// empty', { prune: true })).rejects.toThrow('describes no Broker');
    expect(await site.apply('broker {}', { prune: true })).toMatchObject({ destroyed: 5 });
  });

  it('lists all conflicts by line, and changes nothing, settings included', async () => {
    const site = await configured(SHOP);
    const before = await site.export();
    const file = [
      'broker { description = "new"; } eventtype Fresh {}',
      'eventtype Shop::Order { long id; }',
      'clientgroup shops {',
      '  lifeCycle = ExplicitDestroy; }',
      'client billing { shared = true; }',
    ].join('\n');
    const refusal = await site.apply(file).catch((error) => error);
    expect(refusal).toMatchObject({ reason: 'DEFINITIONS_CONFLICT' });
    expect(refusal.message).toMatch(/test.adl:4:15: .*life_cycle/);
    expect(refusal.message).toMatch(/test.adl:5:27: .*shared/);
    await expect(site.apply(file, { force: true })).rejects.toMatchObject({ reason: 'DEFINITIONS_CONFLICT' });
    await site.restart();
    expect(await site.export()).toBe(before);
  });

  it('drops a subscription that a type no longer fits only by force, and says so', async () => {
    const site = await configured(SHOP);
    const file = '\neventtype Shop::Order { long id; }';
    await expect(site.apply(file)).rejects.toThrow(/test.adl:2:1: .*"billing" would lose.*Force the change/s);
    const plan = await site.apply(file, { force: true });
    expect(plan.warnings).toMatchObject([{ line: 2, message: expect.stringMatching(/^Forced: .*"billing"/) }]);
    expect(site.broker.catalog.client('billing')!.subscriptions).toEqual([]);
  });

  it('points at the line of what only the Broker can know', async () => {
    const site = await configured(SHOP);
    const text = [
      'clientgroup g { canPublish = { Shop::Order,',
      '  Shop::Missing }; }',
      'client a { group = "nobody"; }',
      'client b { group = "desks"; subscription Shop::Order { filter = "id > 1 and totl > 1"; } }',
      'broker { maxEventBytes = 1 GiB; }',
    ].join('\n');
    expect((await site.config.checkConfig({ file: { text } })).errors).toMatchObject([{ line: 5 }]);
    expect((await site.config.checkConfig({ file: { text }, options: {} })).errors).toMatchObject([
      { line: 2, column: 3, reason: 'EVENT_TYPE_NOT_FOUND' },
      { line: 3, column: 20, reason: 'GROUP_NOT_FOUND' },
      { line: 4, column: 77, reason: 'INVALID_FILTER' },
      { line: 5, column: 26, reason: 'LIMIT_EXCEEDED' },
    ]);
    await expect(site.apply(text)).rejects.toMatchObject({
      reason: 'INVALID_CONFIG',
      metadata: { line: '2', column: '3' },
    });
  });

  it('warns when a fresh Broker would number the file differently, until the numbers are stated', async () => {
    const site = await configured('eventtype A { int a; int b; }');
    const { warnings } = await site.apply('eventtype A {\nint c; int a; int b; }');
    expect(warnings).toMatchObject([
      { line: 2, message: expect.stringContaining('c of A is number 3 here, but would be 1') },
    ]);
    expect(await site.apply(await site.export())).toMatchObject({ ...NO_CHANGE, warnings: [] });
  });

  it('does not take a temporary client for the lasting one that a file defines', async () => {
    const site = await configured(SHOP);
    const sessions = site.service(SessionService);
    const { session } = await sessions.openSession({ clientId: 'audit', group: 'desks', temporary: true });
    const file = 'client audit { group = "desks"; }';
    await expect(site.apply(file)).rejects.toThrow(/test.adl:1:1: .*"audit" exists as a temporary one/);
    await sessions.closeSession({ session });
    expect(await site.apply(file)).toMatchObject({ created: 1 });
  });

  it('says that a client needs a group when a replacement states none', async () => {
    const site = await configured(SHOP);
    await expect(site.apply('client billing { }', { replace: true })).rejects.toThrow('"billing": group is required');
  });

  it('sets only the ACL of the admin group', async () => {
    const site = await configured('clientgroup admin { acl { users = { "root" }; } }');
    await expect(site.apply('clientgroup admin { description = "mine"; }')).rejects.toThrow('built in');
    await site.apply('clientgroup admin {}', { replace: true });
    expect(site.broker.catalog.group('admin')!.acl).toBeUndefined();
  });

  it('does as much work for the tenth file as for the first, in one commit each', async () => {
    const site = await configured();
    const commit = vi.spyOn(site.broker.engine, 'transact');
    const { catalog } = site.broker;
    const reads = (['type', 'group', 'client', 'types', 'groups', 'clients'] as const).map((name) =>
      vi.spyOn(catalog, name),
    );
    const staged: number[] = [];
    site.broker.participants.push({
      stage: ({ types, groups, clients }) => staged.push(types.length + groups.length + clients.length),
    });
    const work = [];
    for (let file = 0; file < 10; file++) {
      const blocks = Array.from({ length: 50 }, (_, index) => {
        const name = `N${file}x${index}`;
        return `eventtype ${name} { int a; } clientgroup ${name} { canSubscribe = { ${name} }; }
          client ${name} { group = "${name}"; subscription ${name} { filter = "a > 1"; } }`;
      });
      vi.clearAllMocks();
      await site.apply(blocks.join('\n'));
      work.push([commit, ...reads].map((spy) => spy.mock.calls.length));
    }
    expect(work[9]).toEqual(work[0]);
    expect(work[9][0]).toBe(1);
    expect(work[9].slice(-3)).toEqual([0, 0, 0]);
    expect(staged).toEqual(Array(10).fill(150));
  });
});

describe('applying to a server', () => {
  const SERVER = `server { description = "main"; } broker "north" { default = true; ${SHOP} } broker "south" {}`;

  it('plans what is built in as changed, not created, in a new Broker too', async () => {
    const site = await configured();
    const file = 'broker east { default = true; clientgroup admin { acl { users = { "ops" }; } } }';
    const heads = ({ changes }) => changes.map(({ action, kind, name }) => [action, kind, name]);
    const planned = await site.applyToServer(file, { dryRun: true });
    expect(planned).toMatchObject({ created: 1, updated: 1 });
    expect(planned.changes.find(({ kind }) => kind === 'broker')?.details).toEqual(['+ default = true']);
    expect(heads(await site.applyToServer(file))).toEqual(heads(planned));
  });

  it('creates Brokers, as its dry run said, and changes nothing the second time', async () => {
    const site = await configured();
    const planned = await site.applyToServer(SERVER, { dryRun: true });
    expect(site.server.brokers.has('north')).toBe(false);
    expect(await site.applyToServer(SERVER)).toEqual(planned);
    expect(site.broker.name).toBe('north');
    expect(site.server.settings.current.description).toBe('main');
    expect(await site.applyToServer(SERVER)).toMatchObject(NO_CHANGE);
  });

  it('changes no Broker if any part is at fault', async () => {
    const site = await configured();
    const before = await site.exportServer();
    for (const fault of [
      'broker west { client c { group = "none"; } }',
      'server { log { syslogAddress = "::::"; } }',
    ]) {
      await expect(site.applyToServer(`broker "default" { ${SHOP} } broker east {} ${fault}`)).rejects.toThrow(
        /test.adl:7:/,
      );
    }
    expect(await site.exportServer()).toBe(before);
  });

  it.each([
    'clientgroup g { canSubscribe = { Broker::Trace::Misspelt }; }',
    'clientgroup admin { description = "mine"; }',
    'eventtype Broker::Mine { infoset "a" { "a": 1 } }',
    'eventtype Broker::Trace::Publish { timeToLive = 1 s; }',
    'client c { group = "admin"; }',
    'clientgroup g {} client c { group = "g"; subscription Broker::*; }',
    'clientgroup g { canSubscribe = { Broker::Trace::Drop }; } client c { group = "g"; subscription Broker::Trace::Drop { filter = "no = 1"; } }',
    'transactions { prePrepareTimeout = 900 d; }',
  ])('finds before any change that a new Broker would refuse %s', async (fault) => {
    const site = await configured();
    const before = await site.exportServer();
    const file = `broker "default" { description = "new"; }\nbroker east { ${fault} }`;
    await expect(site.applyToServer(file, { dryRun: true })).rejects.toThrow(/an error:\ntest.adl:2:/);
    await expect(site.applyToServer(file)).rejects.toThrow('Nothing was changed');
    expect(await site.exportServer()).toBe(before);
  });

  it('gives a new Broker what may be set and used of the built-in things', async () => {
    const site = await configured();
    const plan = await site.applyToServer(`broker east {
      eventtype Broker::Trace::Drop { storageType = Volatile; infoset "a" { "a": 1 } }
      clientgroup admin { lifeCycle = DestroyOnDisconnect; acl { users = { "ops" }; } }
      clientgroup g { canSubscribe = { Broker::Trace::Drop }; }
      client c { group = "g"; subscription Broker::Trace::Drop { filter = "tag = 1"; } } }`);
    expect(plan).toMatchObject({ created: 3, updated: 2, warnings: [] });
  });

  it('prunes Brokers only by a file that has the server in it, and counts their events', async () => {
    const site = await configured(SHOP);
    await site.publishOrders(2);
    expect(await site.applyToServer('broker south {}', { prune: true })).toMatchObject({ destroyed: 0 });
    expect(await site.applyToServer(SERVER, { prune: true })).toMatchObject({ destroyed: 1, destroyedEvents: 2n });
    expect(site.server.brokers.list().map(({ name }) => name)).toEqual(['north', 'south']);
  });

  it("is refused through the RPC of a Broker's administrator", async () => {
    const site = await configured();
    await expect(site.apply(SERVER)).rejects.toThrow('reaches beyond one Broker');
    await expect(site.apply('broker other {}')).rejects.toThrow('reaches beyond one Broker');
  });
});
