import { writeFileSync } from 'node:fs';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { MiB } from '../../src/base/limits.js';
import { startBystander } from '../kit/bystander.js';
import { MB, peakResidentBytes, processorMs, residentBytes } from '../kit/footprint.js';
import { addClient, DURABLE, GUARANTEED, IN_MEMORY, type Load, LOADS, VOLATILE } from '../kit/hostile-loads.js';
import { Bench, type Scenario } from '../kit/scenario.js';
import { type ServerOptions, WaybillServer } from '../systems/waybill-server.js';

/** The constant of the formula in docs/operations.md, less what an idle server takes. */
const ALLOWANCE_BYTES = 200 * MiB;
const LONGEST_WAIT_MS = 100;
/** Processor time is read in steps of 10 ms, and a server's first requests also compile its code. */
const LEAST_PROCESSOR_MS = 50;
const CAPPED: ServerOptions = {
  args: ['--memory-budget', '512MiB'],
  env: { NODE_OPTIONS: '--max-old-space-size=512' },
};
const BYSTANDER = 'Hostile::Bystander';

interface Outcome {
  readonly chargedBytes: number;
  readonly grownBytes: number;
  readonly processorMs: number;
  readonly waitMs: number;
}

export const hostile: Scenario = {
  name: 'hostile',
  title: 'The worst loads within the limits: memory, processor time and what a bystander waits through',
  async run(bench) {
    const only = process.env.WAYBILL_BENCH_LOAD;
    for (const load of LOADS.filter(({ name }) => !only || name === only)) {
      const tenth = await measure(bench, load, 0.1);
      const full = await measure(bench, load, 1);
      const capped = await measure(bench, load, 1, CAPPED);
      const runs = [tenth, full, capped];
      const excess = Math.max(...runs.map(({ grownBytes, chargedBytes }) => grownBytes - 1.5 * chargedBytes));
      const growth = full.processorMs / Math.max(tenth.processorMs, LEAST_PROCESSOR_MS);
      const { name } = load;
      bench.report(`${name}: charged`, 'MB', full.chargedBytes / MB);
      bench.report(`${name}: resident growth`, 'MB', full.grownBytes / MB);
      bench.report(`${name}: over 1.5 times charged`, 'MB', excess / MB, { atMost: ALLOWANCE_BYTES / MB });
      bench.report(`${name}: processor time`, 'ms', full.processorMs);
      bench.report(`${name}: over that of a tenth`, 'times', growth, { atMost: 10 });
      bench.report(`${name}: bystander's wait`, 'processor ms', Math.max(...runs.map(({ waitMs }) => waitMs)), {
        atMost: LONGEST_WAIT_MS,
      });
      bench.report(`${name}: charged within 512 MiB`, 'MB', capped.chargedBytes / MB, { atMost: (512 * MiB) / MB });
    }
  },
};

/** Runs a load on a new server. It throws if the server dies, or fails a call for any reason but memory. */
async function measure(outer: Bench, load: Load, size: number, options?: ServerOptions): Promise<Outcome> {
  const bench = new Bench(outer.settings, () => {});
  try {
    const server = await WaybillServer.start(bench, options);
    const {
      address,
      program: { pid },
    } = server;
    const connection = server.connect();
    const target = { bench, address, connection, sized: (full: number) => bench.scaled(full * size) };
    const fields = [
      { name: 'n', type: FieldType.INT },
      { name: 's', type: FieldType.STRING },
    ];
    const types = [GUARANTEED, VOLATILE, BYSTANDER];
    await connection.service(ChangeService).changeDefinitions({
      eventTypes: types.map((name) => ({
        name,
        fields,
        storageType: name === VOLATILE ? StorageType.VOLATILE : StorageType.GUARANTEED,
      })),
      clientGroups: [
        { name: DURABLE, canPublish: types, canSubscribe: types },
        { name: IN_MEMORY, canSubscribe: types, storageType: StorageType.VOLATILE },
      ],
    });
    await addClient(target, 'bystander', [{ type: BYSTANDER }]);
    const run = await load.prepare(target);
    const stopBystander = await startBystander({ address, pid, group: DURABLE, type: BYSTANDER });

    writeFileSync(`/proc/${pid}/clear_refs`, '5'); // Resets the high-water mark of resident memory.
    const [resident, processor] = [residentBytes(pid), processorMs(pid)];
    await run();
    const used = { grownBytes: peakResidentBytes(pid) - resident, processorMs: processorMs(pid) - processor };
    const waitMs = await stopBystander();
    const { stats } = await connection.service(ServerService).getServerStats({});
    return { ...used, waitMs, chargedBytes: Number(stats!.peakChargedBytes) };
  } finally {
    await bench.close();
  }
}
