import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { findTool } from '../kit/program.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { throughput } from '../kit/traffic.js';
import { startNats } from '../systems/nats.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const unsynced: Scenario = {
  name: 'unsynced',
  title: 'Volatile events, and NATS as it comes, beside Waybill with its sync',
  async run(bench) {
    const nats = findTool('nats-server');
    const volatile = { name: 'Waybill, volatile', storageType: StorageType.VOLATILE };
    const systems = [
      await waybillSystem(await WaybillServer.start(bench)),
      await waybillSystem(await WaybillServer.start(bench), volatile),
      ...(nats ? [await startNats(bench, nats, { sync: false })] : []),
    ];
    const load = { durationMs: bench.scaled(1000) };
    await compare(
      bench,
      'events/s',
      systems.map((system) => ({ name: system.name, measure: () => throughput(system, load) })),
    );
  },
};
