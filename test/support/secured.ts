import { randomBytes, scryptSync } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { create } from '@bufbuild/protobuf';
import { onTestFinished } from 'vitest';
import { SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { dial } from '../../src/transport/channel.js';
import type { Credentials } from '../../src/transport/credentials.js';
import { makeAuthority, type TestAuthority } from './certificates.js';
import { type CliOptions, runCli } from './cli.js';
import { temporaryFolder } from './folder.js';
import { startServer, type TestServerOptions } from './server.js';

/** All are of the user file "local". "admin" administers the server, "monitor" monitors it, and "carol" has a label. */
const USERS = ['admin', 'monitor', 'alice', 'bob', 'carol'];

export const passwordOf = (user: string) => `${user}-test-password`;

/** A line of a user file, with a hash that is cheap to check. */
export function userLine(user: string, label = '', password = passwordOf(user)) {
  const salt = randomBytes(12);
  const hash = scryptSync(password, salt, 32, { N: 16 }).toString('base64').replace('=', '');
  return `${user}:$scrypt$ln=4,r=8,p=1$${salt.toString('base64')}$${hash}:${label}\n`;
}

export type SecuredServer = Awaited<ReturnType<typeof startSecuredServer>>;

/** A server in this process with TLS, mutual TLS, users and ACLs. Servers that are to trust each other share an authority. */
export async function startSecuredServer(options: TestServerOptions & { authority?: TestAuthority } = {}) {
  const authority = options.authority ?? (await makeAuthority());
  const configFolder = temporaryFolder();
  /** Writes a file into the configuration folder, and returns its whole path. */
  const write = (path: string, content: string | Buffer) => {
    mkdirSync(dirname(join(configFolder, path)), { recursive: true });
    writeFileSync(join(configFolder, path), content);
    return join(configFolder, path);
  };
  const caFile = write('ca.pem', authority.certificate);
  write('server.pem', await authority.keystore());
  write('users/local.users', USERS.map((user) => userLine(user, user === 'carol' ? 'secret' : '')).join(''));
  const settings = create(SecuritySettingsSchema, {
    adminAcl: { users: ['admin'] },
    monitorAcl: { users: ['monitor'] },
    tls: { keystore: 'server.pem', truststore: 'ca.pem' },
  });
  const running = await startServer({
    configFolder,
    configure: ({ security }) => security.update((saved) => (saved.adminAcl ? saved : settings)),
    ...options,
  });
  const status = () => running.server.security.status();

  /** A new connection, to the port that fits the credentials unless one is named. */
  function connect(credentials: Credentials, address?: string) {
    const port = credentials.certificate ? status().mutualTlsAddress : status().tlsAddress;
    const channel = dial(address ?? (credentials.ca ? port : running.address), { credentials });
    onTestFinished(() => channel.close());
    return channel;
  }
  const envOf = (user: string) => ({
    WAYBILL_SERVER: status().tlsAddress,
    WAYBILL_CA: caFile,
    WAYBILL_USER: user,
    WAYBILL_PASSWORD: passwordOf(user),
  });

  // Its own `service`, `channel` and `cli` are anonymous, on the plain port.
  return Object.assign(running, {
    authority,
    caFile,
    write,
    status,
    connect,
    /** A user's connection, over TLS. */
    as: (user: string) => connect({ ca: authority.certificate, user, password: passwordOf(user) }),
    /** The WAYBILL_ variables with which a program signs in as a user. */
    envOf,
    /** The same for a new client certificate, on the port for mutual TLS. */
    async envOfCertificate(subject: string) {
      const { certificate, key } = await authority.issue(subject);
      const name = `clients/${randomBytes(4).toString('hex')}`;
      const files = { WAYBILL_CERT: write(`${name}.crt`, certificate), WAYBILL_KEY: write(`${name}.key`, key) };
      return { WAYBILL_SERVER: status().mutualTlsAddress, WAYBILL_CA: caFile, ...files };
    },
    cliAs: (user: string, args: string | string[], cliOptions: CliOptions = {}) =>
      runCli(args, { ...cliOptions, env: { ...envOf(user), ...cliOptions.env } }),
  });
}
