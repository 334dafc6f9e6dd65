import { onTestFinished } from 'vitest';
import { WaybillError } from '../../src/base/errors.js';
import { systemScheduler } from '../../src/base/scheduler.js';
import { Body, type BodyFacts } from '../../src/queue/body.js';
import { type Batch, Pull } from '../../src/queue/delivery/pull.js';
import { Engine, type EngineOptions } from '../../src/queue/engine.js';
import type { Entry, Holder } from '../../src/queue/entry.js';
import type { Queue } from '../../src/queue/queue.js';
import type { Work } from '../../src/queue/work.js';
import { range, type Table } from '../../src/store/keys.js';
import type { Store } from '../../src/store/store.js';
import { FakeClock } from '../support/fake-clock.js';
import { temporaryStorage } from '../support/storage.js';

export function body(text: string, facts: Partial<BodyFacts> = {}) {
  return Body.of(Buffer.from(text), { guaranteed: true, expiresAt: 0, key: 0, publisher: 1, ...facts });
}

/** What a queue hands a holder now. */
export function pull(queue: Queue, holder: Holder, maxEvents = 1_000_000) {
  return new Promise<Batch>((resolve, reject) => {
    const request = new Pull(holder, maxEvents, Infinity, resolve, reject);
    queue.dispatcher.add(request);
    queue.dispatcher.hurry(request);
  });
}

/** Pulls until it has `maxEvents` or the queue gives no more, since one pull stops where the disk must be read. */
export async function take(queue: Queue, holder: Holder, maxEvents = 1_000_000) {
  const taken: { entry: Entry; text: string }[] = [];
  while (taken.length < maxEvents) {
    const batch = await pull(queue, holder, maxEvents - taken.length);
    if (batch.entries.length === 0) break;
    batch.entries.forEach((entry, index) => taken.push({ entry, text: batch.event(index).toString() }));
  }
  return taken;
}

export async function contents(queue: Queue) {
  const found: { receipt: number; text: string; deliveries: number }[] = [];
  for await (const entries of queue.scan()) {
    for (const entry of entries) {
      found.push({ receipt: entry.receipt, text: (await queue.read(entry)).toString(), deliveries: entry.deliveries });
    }
  }
  return found;
}

/** Engines on real stores. Writes can be made to fail, and reads are counted. */
export async function engines(options: Partial<EngineOptions> = {}) {
  const storage = await temporaryStorage();
  let opened = 0;

  return async function openEngine() {
    const real = await storage.open(`engine-${opened++}`, { create: true });
    const clock = new FakeClock();
    const alerts: string[] = [];
    const log = { info() {}, warning() {}, alert: (code: string) => alerts.push(code) };
    const halts: WaybillError[] = [];
    const onFatal = (error: WaybillError) => void halts.push(error);
    const state = { failing: false, reads: 0 };
    const store: Store = Object.assign(Object.create(null), {
      get: (key) => (state.reads++, real.get(key)),
      scan: real.scan.bind(real),
      usage: real.usage.bind(real),
      reclaim: real.reclaim.bind(real),
      write: (writes) =>
        state.failing ? Promise.reject(new WaybillError('STORE_FAILED', 'Failed.')) : real.write(writes),
    });
    const open = () => Engine.open({ store, clock, scheduler: systemScheduler, log, onFatal, ...options });

    const fixture = {
      engine: await open(),
      store: real,
      clock,
      alerts,
      halts,
      state,
      commit: (decide: (work: Work) => unknown) => fixture.engine.transact(decide),
      async createQueue(name: string, guaranteed = true) {
        await fixture.commit((work) => fixture.engine.createQueue(work, { name, guaranteed, persistent: true }));
        return fixture.queue(name);
      },
      queue: (name: string) => fixture.engine.queue(name)!,
      add: (queues: Queue[], bodies: Body[]) =>
        fixture.commit((work) =>
          bodies.forEach((one) => queues.forEach((queue) => work.enqueue(queue, one, clock.now()))),
        ),
      remove: (queue: Queue, taken: { entry: Entry }[]) =>
        fixture.commit((work) => taken.forEach(({ entry }) => work.remove(queue, entry))),
      /** A crash is a stop whose last writes never reach the store. */
      async restart({ crash = false } = {}) {
        await fixture.commit(() => {}).catch(() => {});
        state.failing = crash;
        await fixture.engine.close();
        state.failing = false;
        fixture.engine = await open();
      },
      async bytesIn(table: Table) {
        let bytes = 0;
        for await (const { value } of real.scan(range(table))) bytes += value.length;
        return bytes;
      },
      async close() {
        await fixture.engine.close();
        await real.close();
      },
    };
    onTestFinished(fixture.close);
    return fixture;
  };
}

export async function openEngine(options: Partial<EngineOptions> = {}) {
  return (await engines(options))();
}
