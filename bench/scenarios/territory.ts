import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { ratios } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { type System, throughput } from '../kit/traffic.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const hop: Scenario = {
  name: 'hop',
  title: 'One publisher, and one consumer on another member of its territory',
  async run(bench) {
    const [near, far] = await startTerritory(bench, 2);
    await againstOneBroker(bench, await waybillSystem(near, { name: 'One hop', consumeFrom: far }), 0.4);
  },
};

export const territory: Scenario = {
  name: 'territory',
  title: 'One publisher and one consumer on one member of five, with no subscriber elsewhere',
  async run(bench) {
    const [member] = await startTerritory(bench, 5);
    await againstOneBroker(bench, await waybillSystem(member, { name: 'One member of five' }), 0.9);
  },
};

/** Each member is a server process of its own. */
async function startTerritory(bench: Bench, size: number): Promise<WaybillServer[]> {
  const servers: WaybillServer[] = [];
  for (let index = 0; index < size; index++) {
    const server = await WaybillServer.start(bench, { args: ['--broker', `member${index}`] });
    const service = server.connect().service(TerritoryService);
    if (index === 0) await service.createTerritory({ territory: { name: 'Bench' } });
    else if (!(await service.joinTerritory({ member: { addresses: [servers[0].address] } })).joined)
      throw new Error('A Broker could not join the territory.');
    servers.push(server);
  }
  return servers;
}

async function againstOneBroker(bench: Bench, federated: System, atLeast: number): Promise<void> {
  const single = await waybillSystem(await WaybillServer.start(bench), { name: 'A single Broker' });
  const load = { durationMs: bench.scaled(1000) };
  const contenders = [single, federated].map((system) => ({
    name: system.name,
    measure: () => throughput(system, load),
  }));
  const [alone, together] = await compare(bench, 'events/s', contenders);
  bench.report(`${federated.name}, over a single Broker`, 'times', ratios(together, alone), { atLeast });
}
