import { createPublicKey, type KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { create } from '@bufbuild/protobuf';
import { type Login, SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { parseAddress } from '../base/address.js';
import { hasReason, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { certify, makeKeyPair, type Terms } from '../security/authority.js';
import { DEFAULT_AUTHENTICATOR } from '../security/users.js';
import { Mutex } from '../base/mutex.js';
import type { Server } from './server.js';

const AUTHORITY = 'own/authority.pem';
const AUTHORITY_KEY = 'own/authority.key';
const KEYSTORE = 'own/server.pem';

const DAY_MS = 86_400_000;
export const LONGEST_LIFETIME_MS = 3650 * DAY_MS;
const CLIENT_LIFETIME_MS = 365 * DAY_MS;
const MOST_HOSTS = 100;
const HOST_NAME = /^(\*\.)?[\w-]{1,63}(\.[\w-]{1,63}){0,20}$/;

/** Two at once would each write half of the files. */
const mutex = new Mutex();

/** Gives a new server an authority, a certificate and a first administrator. Returns the authority's certificate. */
export function secureServer(
  server: Server,
  admin: Login,
  { hosts, closedGroups }: { hosts: readonly string[]; closedGroups: boolean },
): Promise<string> {
  const { security } = server;
  return mutex.run(async () => {
    if (security.saved.adminAcl ?? security.saved.tls) {
      const message = 'The server already has an admin ACL or TLS. Change those with "waybill acl" and "waybill tls".';
      throw new WaybillError('WRONG_STATE', message);
    }
    const names = hostsOf(server, hosts);
    const subject = `CN=Waybill authority ${server.environment.random.bytes(4).toString('hex')}`;
    const authority = await makeKeyPair({ ...termsOf(server, subject, LONGEST_LIFETIME_MS), isAuthority: true });
    const terms = termsOf(server, `CN=${names[0].slice(0, 64)}`, LONGEST_LIFETIME_MS);
    const own = await makeKeyPair({ ...terms, hosts: names }, authority);

    const user = { name: admin.user, authenticator: DEFAULT_AUTHENTICATOR, accessLabel: '' };
    await security.change(async () => {
      // The user is there already if an earlier try failed on a port that was taken.
      await security.users.create(user, admin.password).catch((error: unknown) => {
        if (!hasReason(error, 'USER_EXISTS')) throw error;
        return security.users.update(user, { password: admin.password });
      });
      await security.folder.write(AUTHORITY_KEY, authority.key);
      await security.folder.write(AUTHORITY, authority.certificate);
      await security.folder.write(KEYSTORE, own.certificate + own.key);
    });
    const { adminAcl, tls } = create(SecuritySettingsSchema, {
      adminAcl: { users: [admin.user], authenticators: [DEFAULT_AUTHENTICATOR] },
      tls: { keystore: KEYSTORE, truststore: AUTHORITY },
    });
    await security.update((saved) => ({ ...saved, adminAcl, tls, closedGroups: closedGroups || saved.closedGroups }));
    return authority.certificate;
  });
}

/** Signs a client's public key with the server's own authority. The private key never comes here. */
export async function issueCertificate(
  server: Server,
  subject: string,
  keyPem: string,
  lifetimeMs: number,
): Promise<string> {
  const { folder } = server.security;
  if (!(await folder.has(AUTHORITY_KEY))) {
    const message = 'This server has no authority of its own, which only "waybill secure" makes. Ask yours instead.';
    throw new WaybillError('FILE_NOT_FOUND', message, { path: AUTHORITY_KEY });
  }
  if (Buffer.byteLength(subject) > LIMITS.aclEntryBytes) {
    throw new WaybillError('LIMIT_EXCEEDED', `A subject has at most ${LIMITS.aclEntryBytes} bytes.`, {
      field: 'subject',
    });
  }
  const [certificate, key] = (await Promise.all([AUTHORITY, AUTHORITY_KEY].map((path) => folder.read(path)))).map(
    String,
  );
  return certify(termsOf(server, subject, lifetimeMs || CLIENT_LIFETIME_MS), publicKeyOf(keyPem), { certificate, key });
}

/** It is valid from a little while ago, for the sake of clocks that are behind. */
function termsOf({ clock }: Server, subject: string, lifetimeMs: number): Terms {
  return { subject, beginMs: clock.now() - DAY_MS / 24, endMs: clock.now() + lifetimeMs };
}

function hostsOf({ addresses }: Server, hosts: readonly string[]): string[] {
  const isHost = (host: string): boolean => isIP(host) !== 0 || HOST_NAME.test(host);
  const bad = hosts.find((host) => !isHost(host));
  if (bad !== undefined || hosts.length > MOST_HOSTS) {
    const fault =
      bad === undefined ? `Give at most ${MOST_HOSTS} hosts` : `${quote(bad)} is not a host name or an IP address`;
    throw new WaybillError('INVALID_ARGUMENT', `${fault}.`, { field: 'hosts' });
  }
  const own = [hostname(), parseAddress(addresses.advertise).host, 'localhost', '127.0.0.1', '::1'];
  return [...new Set([...hosts, ...own.filter(isHost)])];
}

function publicKeyOf(pem: string): KeyObject {
  try {
    return createPublicKey(pem);
  } catch {
    throw new WaybillError('INVALID_ARGUMENT', 'public_key_pem is not a public key in PEM.', {
      field: 'public_key_pem',
    });
  }
}
