import { ResourceKind } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { TerritoryKind } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { type TypeName, TYPES } from '../model/definitions.js';
import { anyMayAct } from '../model/op.js';
import { territoryOf } from '../model/site.js';
import type { Plan } from '../plan.js';
import { PORT } from '../world/network.js';
import { change } from './definitions.js';
import type { Office, Operation } from './office.js';
import { openAdminSession } from './repairs.js';

const hasGateway = ({ site }: Plan): boolean => Object.keys(site.gateways).length > 0;
const hasOnlyMembers = (plan: Plan): boolean => !hasGateway(plan) && 'East' in plan.site.territories;

/** A member leaves, or the founder evicts it. It then tries to come back. */
export const leaveAndJoin: Operation = {
  weight: 0.5,
  fits: hasOnlyMembers,
  run({ site: [founder, ...others], dice }) {
    const office = dice.pick(others);
    const { operator, broker } = office;
    return office.alone('membership', async () => {
      if (dice.chance(0.25)) await evict(founder, office);
      else {
        const request = { force: dice.chance(0.3), timeout: durationFromMs(2000) };
        const op = operator.begin(`leave the territory${request.force ? ' by force' : ''}`);
        broker.departures.push(op);
        await operator.call(op, (api) => api.territories.leaveTerritory(request), { inSteps: true });
      }
      await office.pause(3000);
      await rejoin(office);
    });
  },
};

export const pauseGateway: Operation = {
  weight: 1,
  fits: hasGateway,
  async run(any) {
    const office = gatewayOffice(any);
    const named = { remoteTerritory: farTerritoryOf(office) };
    await office.operator.ask('pause the gateway', (api) => api.gateways.pauseGateway(named));
    await office.pause(4000);
    await office.operator.ask('resume the gateway', (api) => api.gateways.resumeGateway(named));
  },
};

/** Stops sharing a type for a while. One that is edited too could end up different at the two ends, and stay so. */
export const unshareType: Operation = {
  weight: 0.4,
  fits: hasGateway,
  async run(any) {
    const office = gatewayOffice(any);
    const type = office.dice.pick(TYPES);
    const { definitions, stormBeganAt } = office.history;
    if (anyMayAct(definitions.types[type].calls(), stormBeganAt)) return;
    await share(office, type);
    await office.pause(3000);
    await share(office);
  },
};

export const lockForwardingQueue: Operation = {
  weight: 0.5,
  fits: ({ site }) => 'East' in site.territories,
  async run(office) {
    const { operator, dice } = office;
    const list = await operator.ask('list the links', (api) => api.territories.listForwardingQueues({}));
    const queue = list && dice.pick(list.queues)?.stats!.name;
    const session = queue && (await openAdminSession(office));
    if (!session) return;
    await operator.ask(`lock ${queue}`, (api) => api.queues.openBrowser({ session, queue, lock: true }));
    await office.pause(2000);
    await operator.ask(`unlock ${queue}`, (api) => api.sessions.closeSession({ session }));
  },
};

/** Founds or joins the Broker's territory. */
export async function federate({ operator, history, broker }: Office): Promise<void> {
  const name = territoryOf(history.site, broker.name);
  if (!name) return;
  const [founder] = history.site.territories[name];
  const kind = history.site.kind === 'cluster' ? TerritoryKind.CLUSTER : TerritoryKind.TERRITORY;
  await operator.insist<unknown>(`found or join ${name}`, ({ territories }) =>
    founder === broker.name
      ? territories.createTerritory({ territory: { name, kind } })
      : territories.joinTerritory({ member: addressOf(founder) }),
  );
}

export async function createGateway(office: Office): Promise<void> {
  const peers = office.history.site.gateways[office.broker.name]?.map(addressOf);
  if (!peers) return;
  const subscribedOnly = office.dice.chance(0.4);
  const gateway = { remoteTerritory: farTerritoryOf(office), peers, sharedTypes: sharesOf(TYPES), subscribedOnly };
  await office.operator.insist('create the gateway', (api) => api.gateways.createGateway({ gateway }));
}

/** Undoes what an operation on the gateway may have left. */
export async function reopenGateway(office: Office): Promise<void> {
  if (!(office.broker.name in office.history.site.gateways)) return;
  const named = { remoteTerritory: farTerritoryOf(office) };
  await office.operator.ask('resume the gateway', (api) => api.gateways.resumeGateway(named));
  await share(office);
}

/** Tries once to bring back a Broker that has left, and clears away what stands in the way of the next try. */
export async function rejoin(office: Office): Promise<void> {
  const [founder] = office.site;
  const op = office.operator.begin('join the territory again');
  const reply = await office.operator.call(op, (api) =>
    api.territories.joinTerritory({ member: addressOf(founder.broker.name) }),
  );
  if (op.reason === 'MEMBER_EXISTS') await evict(founder, office);
  for (const { kind, name } of reply?.conflicts ?? []) {
    await change(office, { [kind === ResourceKind.EVENT_TYPE ? 'types' : 'groups']: { [name]: undefined } });
  }
}

async function evict({ operator }: Office, { broker }: Office): Promise<void> {
  const op = operator.begin(`evict ${broker.name}`);
  broker.evictions.push(op);
  await operator.call(op, (api) => api.territories.removeMember({ name: broker.name }), { inSteps: true });
}

function share(office: Office, except?: TypeName): Promise<unknown> {
  const op = office.operator.begin(`share every type${except ? ` but ${except}` : ''}`);
  if (except) office.history.unshares[except].push(op);
  const gateway = {
    remoteTerritory: farTerritoryOf(office),
    sharedTypes: sharesOf(TYPES.filter((type) => type !== except)),
  };
  return office.operator.call(op, (api) =>
    api.gateways.updateGateway({ gateway, updateMask: { paths: ['shared_types'] } }),
  );
}

function sharesOf(types: readonly string[]): { type: string; acceptPublish: true; acceptSubscribe: true }[] {
  return types.map((type) => ({ type, acceptPublish: true, acceptSubscribe: true }));
}

function gatewayOffice({ site, history, dice }: Office): Office {
  return dice.pick(site.filter(({ broker }) => broker.name in history.site.gateways));
}

function farTerritoryOf({ history: { site }, broker }: Office): string {
  return territoryOf(site, site.gateways[broker.name][0])!;
}

function addressOf(broker: string): { broker: string; addresses: string[] } {
  return { broker, addresses: [`${broker}:${PORT}`] };
}
