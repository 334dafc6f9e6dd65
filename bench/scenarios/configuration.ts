import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { events, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import type { Scenario } from '../kit/scenario.js';
import { createSubscriber, defineOrders, GROUP } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

interface Timing {
  readonly applyMs: number;
  /** The longest that one publish took meanwhile. */
  readonly stallMs: number;
}

export const configuration: Scenario = {
  name: 'configuration',
  title: 'Applying configuration files while events are published',
  async run(bench) {
    const onFreshServer = async (counts: number[]): Promise<Timing[]> => {
      const server = await WaybillServer.start(bench);
      const timings = await applyInTurn(server, counts);
      await server.program.kill();
      return timings;
    };
    const [few, many] = [bench.scaled(1000), bench.scaled(10_000)];
    // The first file of each server only warms it up, so that start-up costs flatter neither ratio.
    const [series, large]: Timing[][][] = [[], []];
    for (let round = 0; round < 3; round++) {
      series.push(await onFreshServer(Array<number>(11).fill(few)));
      large.push(await onFreshServer([few, many]));
    }
    const [first, tenth] = [1, 10].map((file) => series.map((timings) => timings[file].applyMs));
    const largeMs = large.map(([, { applyMs }]) => applyMs);

    bench.report('1,000 types and 1,000 clients', 'ms', first);
    bench.report('10,000 of each', 'ms', largeMs);
    bench.report('10,000 over 1,000', 'times', ratios(largeMs, first), { atMost: 15 });
    bench.report(
      'The slowest publish during the 10,000',
      'ms',
      large.map(([, { stallMs }]) => stallMs),
    );
    bench.report('The tenth file over the first', 'times', ratios(tenth, first), { atMost: 1.5 });
  },
};

/** Applies one file for each count, while another connection publishes one event after another. */
async function applyInTurn(server: WaybillServer, counts: number[]): Promise<Timing[]> {
  await defineOrders(server);
  const [admin, traffic] = [server.connect(), server.connect()];
  await createSubscriber(admin);
  const publisher = await traffic.openClient({ group: GROUP, temporary: true });
  const event = events();
  const timings: Timing[] = [];
  let serial = 0;
  for (const [index, count] of counts.entries()) {
    const file = { text: fileOf(`F${index}`, count) };
    const start = performance.now();
    let [applying, stallMs] = [true, 0];
    const publish = async (): Promise<void> => {
      while (applying) {
        const sent = performance.now();
        await publisher.publish(TYPE, event(serial++));
        stallMs = Math.max(stallMs, performance.now() - sent);
      }
    };
    const applied = admin.service(ConfigService).applyConfig({ file });
    const [{ plan }] = await Promise.all([applied.finally(() => (applying = false)), publish()]);
    if (plan?.created !== 2 * count + 1)
      throw new Error(`The file created ${plan?.created} things, not ${2 * count + 1}.`);
    timings.push({ applyMs: performance.now() - start, stallMs });
  }
  await Promise.all([admin.close(), traffic.close()]);
  return timings;
}

/** Types, one group that may receive them all, and for each type a client with a filter. */
function fileOf(scope: string, count: number): string {
  const types = Array.from({ length: count }, (_, index) => `${scope}::T${index}`);
  const blocks = types.map(
    (type) => `eventtype ${type} { long id; string account; double total; struct { string sku; int count; } lines[]; }
client "${type}" { group = "${scope}"; subscription ${type} { filter = "total > 100"; } }`,
  );
  return `${blocks.join('\n')}\nclientgroup "${scope}" { canSubscribe = { ${types.join(', ')} }; }\n`;
}
