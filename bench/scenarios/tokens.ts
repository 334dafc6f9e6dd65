import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import type { Credentials } from '../../src/client/index.js';
import { accountFilter } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { compare, LONG_WARM_UP } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { combinedThroughput, throughput } from '../kit/traffic.js';
import { waybillSystem } from '../systems/waybill.js';
import { type Endpoint, WaybillServer } from '../systems/waybill-server.js';
import { unarySystem } from '../systems/waybill-unary.js';

const ISSUER = { name: 'corp', url: 'https://login.example.com', audiences: ['waybill'], keysFile: 'keys.json' };
/** The two rates are close, so it takes more rounds than usual to tell them apart. */
const ROUNDS = 7;
const TARGET = { atLeast: 0.9 };

export const tokens: Scenario = {
  name: 'tokens',
  title: 'A bearer token beside a password, on one server over TLS',
  async run(bench) {
    const server = await WaybillServer.start(bench);
    const admin = { user: 'bench', password: randomUUID() };
    const { authorityPem: ca, status } = await server.connect().service(SecurityService).secureServer({ admin });
    const as = (credentials: Credentials): Endpoint => ({
      connect: () => server.connect({ credentials: { ...credentials, ca } }, status!.tlsAddress),
    });
    const tokenFile = await issueToken(join(server.folder, 'config'));
    await as(admin)
      .connect()
      .service(SecurityService)
      .updateSecuritySettings({
        settings: { issuers: [ISSUER], adminAcl: { users: [admin.user], claimedGroups: ['team-9'] } },
        updateMask: { paths: ['issuers', 'admin_acl'] },
      });
    const endpoints = Object.entries({ 'A password': as(admin), 'A token': as({ tokenFile }) });

    const streams = [];
    for (const [name, endpoint] of endpoints) {
      const system = await waybillSystem(endpoint);
      streams.push({
        name: `${name}, on streams`,
        measure: () => throughput(system, { durationMs: bench.scaled(1000) }),
      });
    }
    const [withPassword, withToken] = await compare(bench, 'events/s', streams, ROUNDS);
    bench.report('A token over a password, on streams', 'times', ratios(withToken, withPassword), TARGET);

    // A stream shows its token once. Here every event does.
    const calls = endpoints.map(([name, endpoint]) => {
      const callers = Array.from({ length: 16 }, (_, index) => unarySystem(endpoint, accountFilter(index)));
      return {
        name: `${name}, by unary calls`,
        measure: () => combinedThroughput(callers, { durationMs: bench.scaled(700), window: 1 }),
      };
    });
    const [byPassword, byToken] = await compare(bench, 'events/s', calls, ROUNDS, LONG_WARM_UP);
    bench.report('A token over a password, by unary calls', 'times', ratios(byToken, byPassword), TARGET);
  },
};

/** Writes the issuer's keys, and a token of a usual size: RS256, with ten groups. Returns the token's path. */
async function issueToken(folder: string): Promise<string> {
  const { publicKey, privateKey } = await generateKeyPair('RS256');
  await writeFile(
    join(folder, ISSUER.keysFile),
    JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), kid: '1' }] }),
  );
  const token = await new SignJWT({ groups: Array.from({ length: 10 }, (_, index) => `team-${index}`) })
    .setProtectedHeader({ alg: 'RS256', kid: '1' })
    .setIssuer(ISSUER.url)
    .setAudience(ISSUER.audiences)
    .setSubject(randomUUID())
    .setIssuedAt()
    .setExpirationTime('1h')
    .sign(privateKey);
  const path = join(folder, 'token');
  await writeFile(path, token);
  return path;
}
