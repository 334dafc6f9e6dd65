import { expect, test } from 'vitest';
import { MonitorService } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { passwordOf } from '../support/secured.js';
import { startSite } from './fixture.js';

test('activity names the user who creates, joins or leaves a territory, or removes a member', async () => {
  const { server, admin, run, setSecurity } = await startSite();
  await setSecurity({ login: { user: 'admin', password: passwordOf('admin') } });
  const on = (broker: string, args: string, stdin = '') =>
    run(`--server ${broker}@${server.status().tlsAddress} ${args}`, { stdin });
  for (const name of ['b', 'c']) await run(`broker create ${name}`);
  await run('territory create West');
  for (const name of ['b', 'c']) await on(name, `territory join default@${server.address}`);
  await on('b', 'territory leave');
  await on('b', 'config apply -', 'territory East {}');
  await run('territory remove c');

  async function named(broker: string) {
    const { activities } = await admin.service(MonitorService).pollActivity({ broker, fromNumber: 1n });
    return activities.flatMap(({ actor, change: { case: kind, value } }) =>
      kind === 'territory' && actor
        ? [`${actor.user}: ${value.broker} ${value.joined ? 'joined' : 'left'} ${value.territory}`]
        : [],
    );
  }
  expect(await named('default')).toEqual(['admin: default joined West', 'admin: c left West']);
  expect(await named('b')).toEqual(['admin: b joined West', 'admin: b left West', 'admin: b joined East']);
});
