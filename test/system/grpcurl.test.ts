import { execFile } from 'node:child_process';
import { expect, test } from 'vitest';
import { SERVICES } from '../../src/rpc/services.js';
import { startSite } from '../security/fixture.js';
import { withSubscribers } from '../server/traffic.js';
import { blocksUnder, runDocumented } from '../support/documented.js';
import { startKitchen } from '../support/recipes.js';
import { startServer } from '../support/server.js';

/** Resolves with all that grpcurl printed, whether or not the call succeeded. */
function grpcurl(address: string, words: string[], request?: object, flags = ['-plaintext']) {
  const args = [...flags, ...(request ? ['-d', JSON.stringify(request)] : []), address, ...words];
  return new Promise<string>((resolve, reject) => {
    execFile('grpcurl', args, (error, stdout, stderr) =>
      error?.code === 'ENOENT' ? reject(error) : resolve(stdout + stderr),
    );
  });
}

test('grpcurl lists and describes every service without proto files', async () => {
  const { address } = await startServer();
  const names = SERVICES.map(({ service }) => service.typeName);
  expect((await grpcurl(address, ['list'])).trim().split('\n')).toEqual(expect.arrayContaining(names));
  for (const name of names) expect(await grpcurl(address, ['describe', name])).toContain(`${name} is a service`);
});

test('grpcurl sends and reads fields as a Struct', async () => {
  const server = await startServer();
  await withSubscribers(server, { reader: '' });
  const events = [{ type: 'Note', fields: { n: 7, text: 'Größe' } }];
  await grpcurl(server.address, ['waybill.v1.EventService/Publish'], { group: 'notes', events });
  const received = await grpcurl(server.address, ['waybill.v1.EventService/Receive'], {
    client_id: 'reader',
    format: 'EVENT_FORMAT_FIELDS',
  });
  expect(JSON.parse(received).events).toMatchObject([{ event: events[0] }]);
});

test('grpcurl schedules an event and lists it, as docs/schedule.md shows', async () => {
  const [commands] = blocksUnder('docs/schedule.md', 'With grpcurl', 'sh');
  expect(await runDocumented(commands, (await startKitchen()).address)).toMatch(
    /OUTCOME_SCHEDULED.*"id": 8.*deliverTime/s,
  );
});

test('grpcurl prints the reason of an error, and checks health', async () => {
  const { address } = await startServer();
  const refusal = await grpcurl(address, ['waybill.v1.BrokerService/GetBroker'], { broker: 'none' });
  expect(refusal).toMatch(/Code: NotFound.*"domain": "waybill"/s);
  expect(refusal).toContain('"reason": "BROKER_NOT_FOUND"');
  expect(await grpcurl(address, ['grpc.health.v1.Health/Check'])).toContain('"SERVING"');
});

test('grpcurl signs in with a bearer token, and prints why one is refused', async () => {
  const { server, issuer } = await startSite();
  const show = (token: string) =>
    grpcurl(server.status().tlsAddress, ['waybill.v1.SecurityService/GetSecurityStatus'], undefined, [
      ...['-cacert', server.caFile, '-H', `authorization: Bearer ${token}`],
    ]);
  expect(JSON.parse(await show(await issuer.token('kim'))).caller.identity).toEqual({
    user: 'kim',
    authenticator: 'corp',
  });
  expect(await show(await issuer.token('kim', { lifeMs: 0 }))).toContain('"token_fault": "expired"');
});
