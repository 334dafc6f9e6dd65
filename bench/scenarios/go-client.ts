import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { events, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { CHECKOUT } from '../kit/program.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { throughput, WINDOW } from '../kit/traffic.js';
import { createSubscriber, destroySubscribers, GROUP, waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

const run = promisify(execFile);

export const goClient: Scenario = {
  name: 'go',
  title: 'A Go client on the raw stubs, beside the TypeScript SDK (needs Go)',
  async run(bench) {
    const program = join(bench.folder(), 'go-client');
    await run('go', ['build', '-o', program, '.'], { cwd: join(CHECKOUT, 'bench/go') });
    const server = await WaybillServer.start(bench);
    const [sdk, connection] = [await waybillSystem(server), server.connect()];
    const durationMs = bench.scaled(1000);

    const measureGo = async (): Promise<number> => {
      const client = await createSubscriber(connection);
      const event = events()(0).toString('hex');
      const flags = {
        server: server.address,
        group: GROUP,
        type: TYPE,
        client,
        event,
        window: WINDOW,
        for: `${durationMs}ms`,
      };
      const { stdout } = await run(
        program,
        Object.entries(flags).map(([name, value]) => `-${name}=${value}`),
      );
      await destroySubscribers(server, [client]);
      return Number(stdout);
    };
    const [typescript, go] = await compare(
      bench,
      'events/s',
      [
        { name: 'TypeScript SDK', measure: () => throughput(sdk, { durationMs }) },
        { name: 'Go stubs', measure: measureGo },
      ],
      7,
    );
    bench.report('Go over TypeScript', 'times', ratios(go, typescript), { atLeast: 1 });
  },
};
