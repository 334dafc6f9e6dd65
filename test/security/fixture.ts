import type { MessageInitShape } from '@bufbuild/protobuf';
import { expect, onTestFinished } from 'vitest';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import type { SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { type Channel, dial } from '../../src/transport/channel.js';
import type { Credentials } from '../../src/transport/credentials.js';
import { grpcNetwork, systemEnvironment } from '../../src/transport/system-environment.js';
import { field } from '../support/event-types.js';
import { FakeClock } from '../support/fake-clock.js';
import { startIssuer } from '../support/issuer.js';
import { startSecuredServer } from '../support/secured.js';

/** A secured server that takes the tokens of the issuer "corp", with the group "shop". All three run on one fake clock. */
export async function startSite(options = {}) {
  const clock = new FakeClock(Math.floor(Date.now() / 1000) * 1000);
  const [server, issuer] = await Promise.all([startSecuredServer({ clock, ...options }), startIssuer({ clock })]);
  const admin = server.as('admin');
  const setSecurity = (settings: MessageInitShape<typeof SecuritySettingsSchema>, more = {}, as = admin) => {
    const paths = Object.keys(settings).map((name) => name.replace(/[A-Z]/g, '_$&').toLowerCase());
    return as.service(SecurityService).updateSecuritySettings({ settings, updateMask: { paths }, ...more });
  };
  await setSecurity({ issuers: [issuer.settings()] });
  await admin.service(ChangeService).changeDefinitions({
    eventTypes: [{ name: 'Order', fields: [field('int n')] }],
    clientGroups: [{ name: 'shop', canPublish: ['Order'], canSubscribe: ['Order'] }],
  });

  /** A connection over TLS, which renews its credentials by the fake clock. */
  function connect(credentials: Credentials) {
    const options = { credentials: { ca: server.authority.certificate, ...credentials } };
    const channel = dial(server.status().tlsAddress, options, { ...systemEnvironment, network: grpcNetwork(clock) });
    onTestFinished(() => channel.close());
    return channel;
  }
  /** Runs a command as the administrator, and expects it to work. */
  async function run(args: string | string[], cliOptions = {}) {
    const result = await server.cliAs('admin', args, cliOptions);
    expect(result.status, result.stderr).toBe(0);
    return result;
  }
  const logged = (code: string) => server.logged.filter((entry) => entry.code === code).map(({ msg }) => msg);
  return { clock, server, issuer, admin, setSecurity, connect, run, logged };
}

export const statusOn = (channel: Channel) => channel.service(SecurityService).getSecurityStatus({});

/** Opens a session and holds it on a stream. `ended` gives the error that ends it. */
export async function holdSession(channel: Channel, request: object = { group: 'shop' }) {
  const sessions = channel.service(SessionService);
  const { session, clientId } = await sessions.openSession(request);
  const held = sessions.holdSession({ session });
  await held.next();
  return { session, clientId, ended: held.next().catch((error) => error) };
}
