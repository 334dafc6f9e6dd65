import { onTestFinished } from 'vitest';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { connect } from '../../src/client/index.js';
import { nodeOf, unite } from '../federation/site.js';
import { field } from '../support/event-types.js';
import { spawnServer } from '../support/process.js';
import { type Proxy, startProxy } from './proxy.js';

/** The guaranteed events that the history follows. */
export const TRACKED = 'Torture::Tracked';
/** Volatile events, which use up receipt numbers in the same queues and leave no trace on disk. */
export const NOISE = 'Torture::Noise';
export const GROUP = 'torture';

const TYPES = [TRACKED, NOISE];
const DEFINITIONS = {
  eventTypes: [
    { name: TRACKED, fields: [field('int n'), field('string text'), field('int topic')] },
    { name: NOISE, storageType: StorageType.VOLATILE },
  ],
  clientGroups: [{ name: GROUP, canPublish: TYPES, canSubscribe: TYPES }],
};

export type Member = Awaited<ReturnType<typeof startMember>>;
export type Site = Awaited<ReturnType<typeof startSite>>;

async function startMember(territory: string, name: string) {
  const args = ['--broker', name];
  const server = await spawnServer({ args });
  // From its first restart on, a server gives up on a silent link within the length of a fault. Setting up needs patience.
  args.push('--keepalive', '1s', '--keepalive-timeout', '1s');
  const connection = connect(server.address, { credentials: {} });
  // Not `connection.close()`, which would wait for the unconfirmed events of a run that failed.
  onTestFinished(() => connection.channel.close());
  const node = nodeOf(name, { address: server.address, service: (service) => connection.service(service) });
  return { ...node, server, territory, connection };
}

/**
 * Four server processes: the territory West of A, B and C, and a gateway from C to D in East. Each direction of each
 * link goes through a proxy of its own.
 */
export async function startSite(gateway: { subscribedOnly: boolean }) {
  const members = await Promise.all([...'ABCD'].map((name) => startMember(name === 'D' ? 'East' : 'West', name)));
  const [a, b, c, d] = members;
  for (const member of [a, d]) await member.change(DEFINITIONS);
  await unite('West', [a, b, c]);
  await unite('East', [d]);

  async function route(from: Member, to: Member): Promise<Proxy> {
    const proxy = await startProxy(Number(to.server.address.split(':').at(-1)));
    if (from.territory === to.territory) await from.dialThrough(to.name, proxy.address);
    else {
      const peers = [{ broker: to.name, addresses: [proxy.address] }];
      const sharedTypes = TYPES.map((type) => ({ type, acceptPublish: true, acceptSubscribe: true }));
      await from.gateways.createGateway({ gateway: { remoteTerritory: to.territory, peers, sharedTypes, ...gateway } });
    }
    return proxy;
  }
  const links = [];
  for (const [one, other] of [
    [a, b],
    [a, c],
    [b, c],
    [c, d],
  ]) {
    const ways = [
      { name: `${one.name} to ${other.name}`, proxy: await route(one, other) },
      { name: `${other.name} to ${one.name}`, proxy: await route(other, one) },
    ];
    links.push(ways);
  }
  return { members, links };
}
