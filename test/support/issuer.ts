import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import Provider from 'oidc-provider';
import { onTestFinished } from 'vitest';
import { type Clock, systemClock } from '../../src/base/clock.js';

export const AUDIENCE = 'waybill';
export const TOKEN_LIFE_MS = 600_000;

interface Wish {
  audience?: string;
  lifeMs?: number;
  claims?: object;
}

export type TestIssuer = Awaited<ReturnType<typeof startIssuer>>;

/** A real OpenID Connect provider on loopback. Each user is one of its clients, and gets tokens by its credentials. */
export async function startIssuer({ clock = systemClock, keystore }: { clock?: Clock; keystore?: string } = {}) {
  const wishes = new Map<string, Wish>();
  const state = { down: false, requests: [] as string[] };
  let keys = [newKey('ES256')];
  let handle: ReturnType<Provider['callback']>;
  const serve = (request, response) => {
    state.requests.push(request.url);
    request.headers['x-forwarded-proto'] = new URL(url).protocol.slice(0, -1);
    if (state.down) request.socket.destroy();
    else handle(request, response);
  };
  const listen = async (server) => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    return (server.address() as AddressInfo).port;
  };
  const plainUrl = `http://127.0.0.1:${await listen(createServer(serve))}`;
  const url = keystore
    ? `https://127.0.0.1:${await listen(createTlsServer({ key: keystore, cert: keystore }, serve))}`
    : plainUrl;

  function configure() {
    const { alg, kid } = keys[0];
    const provider = new Provider(url, {
      jwks: { keys },
      cookies: { keys: [randomUUID()] },
      adapter: () => ({ find: async (id: string) => clientOf(id, alg) }),
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        resourceIndicators: {
          enabled: true,
          getResourceServerInfo: (_, resource: string) => ({
            scope: '',
            audience: wishes.get(resource)!.audience ?? AUDIENCE,
            accessTokenFormat: 'jwt',
            jwt: { sign: { alg, kid } },
          }),
        },
      },
      ttl: { ClientCredentials: 600 },
      formats: {
        customizers: {
          // The provider reads only the real clock.
          jwt(context, _, { payload }) {
            const { lifeMs = TOKEN_LIFE_MS, claims } = wishes.get(context.oidc.params.resource)!;
            const iat = Math.floor(clock.now() / 1000);
            Object.assign(payload, { iat, exp: iat + lifeMs / 1000 }, claims);
          },
        },
      },
    });
    provider.proxy = true;
    handle = provider.callback();
  }
  configure();

  return Object.assign(state, {
    url,
    /** What a server needs to take its tokens. */
    settings: (name = 'corp', more = {}) => ({ name, url, audiences: [AUDIENCE], ...more }),
    async token(user: string, wish: Wish = {}): Promise<string> {
      const resource = `urn:test:${randomUUID()}`;
      wishes.set(resource, wish);
      const body = new URLSearchParams({
        grant_type: 'client_credentials',
        client_id: user,
        client_secret: 'secret',
        resource,
      });
      const reply = await (await fetch(`${plainUrl}/token`, { method: 'POST', body })).json();
      if (!reply.access_token) throw new Error(JSON.stringify(reply));
      return reply.access_token;
    },
    keySet: async () => (await fetch(`${plainUrl}/jwks`)).text(),
    /** Signs with a new key from now on, and goes on publishing the others. */
    addKey(alg: 'ES256' | 'RS256' = 'ES256') {
      keys = [newKey(alg), ...keys];
      configure();
    },
    withdrawOldKeys() {
      keys = keys.slice(0, 1);
      configure();
    },
  });
}

function newKey(alg: string) {
  const pair =
    alg === 'RS256'
      ? generateKeyPairSync('rsa', { modulusLength: 2048 })
      : generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return { ...pair.privateKey.export({ format: 'jwk' }), alg, kid: randomUUID(), use: 'sig' };
}

function clientOf(id: string, alg: string) {
  return {
    client_id: id,
    client_secret: 'secret',
    token_endpoint_auth_method: 'client_secret_post',
    grant_types: ['client_credentials'],
    response_types: [],
    redirect_uris: [],
    id_token_signed_response_alg: alg,
  };
}
