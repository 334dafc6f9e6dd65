import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Driver } from '../../../bench/kit/driver.js';
import { connect } from '../../../src/client/index.js';
import { holdSession } from '../../security/fixture.js';
import { makeAuthority } from '../../support/certificates.js';
import { temporaryFolder } from '../../support/folder.js';
import { AUDIENCE, startIssuer } from '../../support/issuer.js';
import { passwordOf, startSecuredServer } from '../../support/secured.js';
import type { Language } from '../language.js';
import { ascending, order, ORDER, span } from '../orders.js';
import { openStore } from '../store.js';
import { Work } from '../work.js';

export function security(driver: () => Driver, language: Language) {
  test('an expiring token interrupts nothing if its file is renewed in time, and only pauses a worker if not', async () => {
    const [{ server, ...store }, issuer] = await Promise.all([
      openStore(driver(), 'acl { users = { "kim" }; }'),
      startIssuer(),
    ]);
    const created = await server.cli(`issuer create corp --url ${issuer.url} --audience ${AUDIENCE}`);
    expect(created).toMatchObject({ status: 0 });
    await expect(store.open({ group: 'warehouses' })).rejects.toMatchObject({ reason: 'UNAUTHENTICATED' });

    const folder = temporaryFolder();
    const [punctual, late, draft] = ['punctual', 'late', 'draft'].map((name) => join(folder, name));
    const replace = (file: string, token: string) => (writeFileSync(draft, `${token}\n`), renameSync(draft, file));
    const lasting = await issuer.token('kim');
    const expiring = await issuer.token('kim', { lifeMs: 6000 });
    for (const file of [punctual, late]) replace(file, expiring);
    const unrenewed = connect(server.address, { credentials: { token: expiring } });
    onTestFinished(() => unrenewed.close());
    const [till, temporary, warehouse, { ended }] = await Promise.all([
      store.openTill({ tokenFile: punctual }),
      store.open({ tokenFile: punctual, group: 'warehouses', subscriptions: [{ type: ORDER }] }),
      store.open({ tokenFile: late, clientId: 'warehouse' }),
      holdSession(unrenewed.channel, { group: 'warehouses' }),
    ]);
    replace(punctual, lasting);
    const sessions = () => Promise.all([till, temporary].map(({ id }) => store.sessionsOf(id)));
    const before = await sessions();
    const [unbroken, paused] = [new Work(), new Work()];
    unbroken.start(temporary, { concurrency: 4 });
    paused.start(warehouse, { concurrency: 4 });
    await till.publishOrders(1, 50);

    expect(await ended).toMatchObject({ metadata: { token_fault: 'expired' } });
    await expect.poll(() => store.sessionsOf('warehouse')).toEqual([]);
    await till.publishOrders(51, 100);
    await unbroken.expectDone(span(1, 100));
    expect(ascending(unbroken.started)).toEqual(span(1, 100));
    expect(await sessions()).toEqual(before);

    replace(late, lasting);
    await paused.expectDone(span(1, 100));
    expect(await store.idsOf('audit')).toEqual(span(1, 100));
  });

  test('signs in by password over TLS, and by certificate from the WAYBILL_ variables, and trusts no stranger', async () => {
    const server = await startSecuredServer();
    for (const [command, stdin] of [
      ['config apply examples/orders.adl'],
      ['config apply -', 'clientgroup "checkouts" { acl { users = { "alice", "CN=alice" }; } }'],
    ])
      expect(await server.cliAs('admin', command, { stdin })).toMatchObject({ status: 0 });
    const publish = async (by: Driver, options: object) => {
      const opening = by.send('open', { group: 'checkouts', ...options });
      await opening;
      const { results } = await by.send('publish', { client: opening.id, events: [order(1)] });
      await by.send('close', { client: opening.id });
      return results[0].outcome;
    };

    const { caFile } = server;
    const alice = { server: server.status().tlsAddress, caFile, user: 'alice', password: passwordOf('alice') };
    expect(await publish(driver(), alice)).toBe('unclaimed');
    await expect(publish(driver(), { ...alice, password: 'wrong' })).rejects.toMatchObject({
      reason: 'UNAUTHENTICATED',
    });
    const { certificate } = await makeAuthority('CN=Stranger');
    await expect(
      publish(driver(), { ...alice, caFile: server.write('stranger.pem', certificate) }),
    ).rejects.toMatchObject({ reason: 'UNREACHABLE' });

    const configured = new Driver(language.driver(), await server.envOfCertificate('CN=alice'));
    onTestFinished(() => configured.stop());
    expect(await publish(configured, {})).toBe('unclaimed');
  });
}
