import { join } from 'node:path';
import { create, toBinary } from '@bufbuild/protobuf';
import { ConnectionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { OpenSessionRequestSchema } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { batchOf, Publisher } from '../../src/broker/publish/publisher.js';
import { start } from '../../src/main/start.js';
import { openStorage } from '../../src/store/engines.js';
import { systemEnvironment } from '../../src/transport/system-environment.js';
import { events, FIELDS, FILTER, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { CHECKOUT, Program } from '../kit/program.js';
import { compare } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { lasting, perSecond, pump, type System, throughput, WINDOW } from '../kit/traffic.js';
import { GROUP, waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

const BATCH = 250;
/** A difference of 3% is within the noise of a few rounds. */
const IDLE_ROUNDS = 9;

export const tracing: Scenario = {
  name: 'tracing',
  title: 'The cost of tracing, with nobody watching and with a monitor',
  async run(bench) {
    const durationMs = bench.scaled(1000);
    const bareBrokers = [
      { name: 'A Broker alone, without monitoring', measure: await bareBroker(bench, false, durationMs) },
      { name: 'A Broker alone, nobody watching', measure: await bareBroker(bench, true, durationMs) },
    ];
    const [without, idle] = await compare(bench, 'events/s', bareBrokers, IDLE_ROUNDS);
    bench.report('Nobody watching, over no monitoring', 'times', ratios(idle, without), { atLeast: 0.97 });

    const systems = [
      await waybillSystem(await WaybillServer.start(bench), { name: 'A server, nobody watching' }),
      await watched(bench, 'A server, one track id watched', ['order-1042']),
      await watched(bench, 'A server, all traces watched', []),
    ];
    const contenders = systems.map((system) => ({
      name: system.name,
      measure: () => throughput(system, { durationMs }),
    }));
    const [unwatched, narrow, wide] = await compare(bench, 'events/s', contenders);
    bench.report('One track id, over nobody watching', 'times', ratios(narrow, unwatched));
    bench.report('All traces, over nobody watching', 'times', ratios(wide, unwatched));
  },
};

/** A server always has monitoring, so this one runs in the benchmark's process, where that can be stopped. No network hides a cost there. */
async function bareBroker(bench: Bench, monitored: boolean, durationMs: number): Promise<() => Promise<number>> {
  const { server, stopped } = await start({
    environment: systemEnvironment,
    stderr: { write: () => undefined },
    snmpCommunity: 'public',
    limits: { ...LIMITS, diskReserveBytes: 0 },
    openStorage: (log) => openStorage(bench.folder(), log),
    configFolder: bench.folder(),
    services: [],
    firstBroker: 'bench',
    listen: { host: '127.0.0.1', port: 0 },
    allowAnonymous: false,
  });
  bench.defer(() => (server.requestStop('the benchmark is over'), stopped));
  const broker = server.brokers.get('');
  if (!monitored) await broker.monitoring.close();

  await broker.catalog.change((draft) => {
    draft.putType({ name: TYPE, fields: FIELDS });
    draft.putGroup({ name: GROUP, canPublish: [TYPE], canSubscribe: [TYPE] });
    draft.putClient({ id: 'desk', group: GROUP, subscriptions: [{ type: TYPE, filter: FILTER }] });
  });
  const caller = { connection: create(ConnectionSchema), accessLabel: '' };
  const { session } = await broker.sessions.open(create(OpenSessionRequestSchema, { clientId: 'desk' }), caller);
  session.keep();
  const publisher = new Publisher(broker, session);
  const event = toBinary(
    EventSchema,
    create(EventSchema, { type: TYPE, body: { case: 'payload', value: events()(0) } }),
  );
  const batch = batchOf(Array.from({ length: BATCH }, () => event));

  return async () => {
    const startMs = performance.now();
    await pump(() => publisher.publish(batch), lasting(durationMs), WINDOW / BATCH);
    const rate = perSecond(session.client.queue.length, startMs);
    await session.client.queue.clear();
    return rate;
  };
}

/** A server with `waybill watch traces` attached, in a process of its own so that it does not slow the publisher's. */
async function watched(bench: Bench, name: string, trackIds: string[]): Promise<System> {
  const server = await WaybillServer.start(bench);
  const watch = [join(CHECKOUT, 'dist/src/main/waybill.js'), 'watch', 'traces', '--server', server.address];
  const words = [process.execPath, ...watch, ...trackIds.flatMap((id) => ['--track', id])];
  await new Program(bench, 'sh', ['-c', 'exec "$@" 2>&1 >/dev/null', 'sh', ...words]).printed(/^Watching/m);
  return waybillSystem(server, { name });
}
