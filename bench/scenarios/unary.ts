import { accountFilter } from '../kit/events.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { combinedThroughput } from '../kit/traffic.js';
import { defineOrders } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';
import { unarySystem } from '../systems/waybill-unary.js';

export const unary: Scenario = {
  name: 'unary',
  title: 'One unary call for each event',
  async run(bench) {
    const server = await WaybillServer.start(bench);
    await defineOrders(server);
    // Calls that overlap have no order, so each caller waits for its answer.
    const load = { durationMs: bench.scaled(700), window: 1 };
    const callers = Array.from({ length: 16 }, (_, index) => unarySystem(server, accountFilter(index)));
    await compare(bench, 'events/s', [
      { name: 'One caller', measure: () => combinedThroughput(callers.slice(0, 1), load) },
      { name: '16 callers', measure: () => combinedThroughput(callers, load) },
    ]);
  },
};
