import { randomUUID } from 'node:crypto';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { ratios } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { throughput } from '../kit/traffic.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const tls: Scenario = {
  name: 'tls',
  title: 'One publisher and one consumer, over TLS with a password',
  async run(bench) {
    const plain = await waybillSystem(await WaybillServer.start(bench));

    const server = await WaybillServer.start(bench);
    const admin = { user: 'bench', password: randomUUID() };
    const { authorityPem, status } = await server.connect().service(SecurityService).secureServer({ admin });
    const credentials = { ...admin, ca: authorityPem };
    const secured = await waybillSystem({ connect: () => server.connect({ credentials }, status!.tlsAddress) });

    const load = { durationMs: bench.scaled(1000) };
    const [without, withTls] = await compare(bench, 'events/s', [
      { name: 'Plain and anonymous', measure: () => throughput(plain, load) },
      { name: 'TLS and a password', measure: () => throughput(secured, load) },
    ]);
    bench.report('TLS and a password, over plain', 'times', ratios(withTls, without), { atLeast: 0.75 });
  },
};
