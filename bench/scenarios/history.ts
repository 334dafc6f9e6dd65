import { setTimeout as sleep } from 'node:timers/promises';
import { durationFromMs, type Timestamp, timestampFromMs, timestampNow } from '@bufbuild/protobuf/wkt';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { HistoryService } from '../../gen/ts/waybill/v1/history_service_pb.js';
import { MiB } from '../../src/base/limits.js';
import type { Connection } from '../../src/client/index.js';
import { events, TYPE } from '../kit/events.js';
import { median, ratios } from '../kit/figure.js';
import { MB, peakResidentBytes } from '../kit/footprint.js';
import { compare } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { contenderOf, perSecond, pump, type System } from '../kit/traffic.js';
import { createSubscriber, GROUP, waybillSystem } from '../systems/waybill.js';
import { drain } from '../systems/waybill-backlog.js';
import { WaybillServer } from '../systems/waybill-server.js';

const WEEK = durationFromMs(7 * 24 * 3_600_000);
const DAWN = timestampFromMs(0);
const ROUNDS = 5;
const REPLAY_ROUNDS = 3;

export const history: Scenario = {
  name: 'history',
  title: 'One publisher and one consumer, with history and without',
  async run(bench) {
    const systems = [
      await waybillSystem(await WaybillServer.start(bench), { name: 'Without history' }),
      await keeping(bench, 'With history', 0),
      await keeping(bench, 'With a history that is at its size', bench.scaled(16 * MiB)),
    ];
    const contenders = systems.map((system) => contenderOf(system, { durationMs: bench.scaled(1000) }));
    const [without, growing, full] = await compare(bench, 'events/s', contenders, ROUNDS);
    bench.report('With history, over without', 'times', ratios(growing, without), { atLeast: 0.85 });
    bench.report('At its size, over without', 'times', ratios(full, without));
  },
};

export const replay: Scenario = {
  name: 'replay',
  title: 'Replaying 5 million events, and their last 1%, to a client with a filter',
  async run(bench) {
    const count = bench.scaled(5_000_000);
    const first = await WaybillServer.start(bench);
    const system = await waybillSystem(first, { name: 'Live, without history' });
    const [live] = await compare(bench, 'events/s', [contenderOf(system, { durationMs: bench.scaled(1000) })]);

    await keepHistory(first.connect(), 0);
    const [head, tail] = [Math.ceil(count / 20), Math.ceil(count / 100)];
    const [afterHead, beforeTail] = await fillUpTo(first.connect(), [head, count - tail, count]);
    await first.program.kill();
    const server = await WaybillServer.start(bench, { folder: first.folder });
    const connection = server.connect();
    const timed = async (expected: number, sinceTime: Timestamp, untilTime?: Timestamp): Promise<number> => {
      const clientId = await createSubscriber(connection);
      const start = performance.now();
      await replayTo(connection, clientId, expected, { sinceTime, untilTime });
      return (performance.now() - start) / 1000;
    };

    const [recent, all]: number[][] = [[], []];
    for (let round = 0; round < REPLAY_ROUNDS; round++) {
      // The first 5% push the last events out of the server's caches.
      await timed(head, DAWN, afterHead);
      recent.push(await timed(tail, beforeTail));
      all.push(await timed(count, DAWN));
    }
    bench.report('Replaying the last 1%', 's', recent);
    bench.report('Replaying all', 's', all);
    bench.report('The last 1%, over all', 'times', ratios(recent, all), { atMost: 0.05 });
    const overLive = all.map((seconds) => count / seconds / median(live));
    bench.report('Replaying all, over live', 'times', overLive, { atLeast: 1 });

    const clientId = await createSubscriber(connection);
    const start = performance.now();
    await Promise.all([replayTo(connection, clientId, count, { sinceTime: DAWN }), drain(server, clientId, count)]);
    bench.report('Replaying and consuming all, over live', 'times', perSecond(count, start) / median(live));
    bench.report('Peak resident memory', 'MB', peakResidentBytes(server.program.pid) / MB);
  },
};

async function keeping(bench: Bench, name: string, maxBytes: number): Promise<System> {
  const server = await WaybillServer.start(bench);
  const system = await waybillSystem(server, { name });
  await keepHistory(server.connect(), maxBytes);
  return system;
}

async function keepHistory(connection: Connection, maxBytes: number): Promise<void> {
  const eventType = { name: TYPE, history: { maxAge: WEEK, maxBytes: BigInt(maxBytes) } };
  await connection.service(EventTypeService).updateEventType({ eventType, updateMask: { paths: ['history'] } });
}

/** Publishes up to each of some counts, and returns for each a time that lies between its last event and the next. */
async function fillUpTo(connection: Connection, counts: readonly number[]): Promise<Timestamp[]> {
  const publisher = await connection.openClient({ group: GROUP });
  const [event, marks]: [ReturnType<typeof events>, Timestamp[]] = [events(), []];
  let done = 0;
  for (const count of counts) {
    const first = done;
    done += await pump(
      (serial) => publisher.publish(TYPE, event(first + serial)),
      (sent) => first + sent < count,
    );
    await sleep(5);
    marks.push(timestampNow());
  }
  await connection.close();
  return marks;
}

async function replayTo(
  connection: Connection,
  clientId: string,
  expected: number,
  selection: { sinceTime: Timestamp; untilTime?: Timestamp },
): Promise<void> {
  const { getReplay, startReplay } = connection.service(HistoryService);
  let { replay } = await startReplay({ clientId, selection });
  while (!replay!.endTime) ({ replay } = await getReplay({ clientId, wait: durationFromMs(60_000) }));
  if (Number(replay!.copied) !== expected) throw new Error(`${replay!.copied} events were replayed, not ${expected}.`);
}
