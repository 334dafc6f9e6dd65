import { expect, test, vi } from 'vitest';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { startShop } from '../../support/messaging.js';
import { changeUnderWay } from '../fixture.js';

test.each([
  ['succeeds', 'CLIENT_EXISTS'],
  ['fails', 'STORE_FAILED'],
] as const)('the refusal of a session waits for the change that it rests on, which %s', async (outcome, reason) => {
  const { server } = await startShop();
  const open = vi.spyOn(server.broker.sessions, 'open');
  const finish = await changeUnderWay(server.broker, (draft) => draft.putClient({ id: 'desk', group: 'desks' }));
  const opening = server.service(SessionService).openSession({ clientId: 'desk', group: 'desks', mustCreate: true });
  const refused = expect(opening).rejects.toMatchObject({ reason });
  await expect.poll(() => open).toHaveBeenCalled();
  await finish(outcome);
  await refused;
});

test('a session is not opened on the strength of a change that then fails', async () => {
  const { server, client } = await startShop();
  await client('desk');
  const { catalog, sessions } = server.broker;
  const group = catalog.requireGroup('desks');
  await catalog.change((draft) => draft.putGroup({ ...group, encryptionRequired: true }), { force: true });
  const open = vi.spyOn(sessions, 'open');
  const finish = await changeUnderWay(server.broker, (draft) => draft.putGroup(group));
  const refused = expect(server.service(SessionService).openSession({ clientId: 'desk' })).rejects.toMatchObject({
    reason: 'STORE_FAILED',
  });
  await expect.poll(() => open).toHaveBeenCalled();
  await finish('fails');
  await refused;
});
