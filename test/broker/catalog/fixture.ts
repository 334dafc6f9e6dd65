import { create } from '@bufbuild/protobuf';
import { expect, onTestFinished } from 'vitest';
import { SubscriptionSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import { Catalog } from '../../../src/broker/catalog/catalog.js';
import type { Participant } from '../../../src/broker/catalog/diff.js';
import { Engine } from '../../../src/queue/engine.js';
import { systemEnvironment } from '../../../src/transport/system-environment.js';
import { field } from '../../support/event-types.js';
import { FakeClock } from '../../support/fake-clock.js';
import { temporaryStorage } from '../../support/storage.js';

export const ORDER = 'Shop::Order';
export const REFUND = 'Shop::Refund';

export const typeOf = (name: string, ...fields: string[]) => ({ name, fields: fields.map((each) => field(each)) });
export const subscription = (type: string, filter = '', id = 0) => create(SubscriptionSchema, { type, filter, id });

/** A catalog on a real store. `reopen` reads another from the same store. */
export async function openCatalog() {
  const store = await (await temporaryStorage()).open('broker', { create: true });
  const clock = new FakeClock();
  const warnings: string[] = [];
  const log = { info() {}, alert() {}, warning: (_code: string, text: string) => void warnings.push(text) };
  const engine = await Engine.open({
    ...systemEnvironment,
    store,
    clock,
    log,
    onFatal: (error) => expect.unreachable(error.message),
  });
  onTestFinished(() => engine.close());
  const participants: Participant[] = [];
  async function reopen() {
    const catalog = new Catalog({ ...systemEnvironment, engine, clock, log, participants });
    await catalog.load(store);
    await catalog.defineSystemTypes([]);
    return catalog;
  }
  return { catalog: await reopen(), reopen, participants, store, engine, clock, warnings };
}

/** Two types, the group `billing` that may receive both, and its client `invoices` with a filtered subscription. */
export async function openShop() {
  const opened = await openCatalog();
  await opened.catalog.change((draft) => {
    draft.putClient({ id: 'invoices', group: 'billing', subscriptions: [subscription(ORDER, 'total > 10')] });
    draft.putGroup({ name: 'billing', canSubscribe: [REFUND, ORDER] });
    draft.putType(typeOf(ORDER, 'long id', 'int total'));
    draft.putType(typeOf(REFUND, 'long id'));
  });
  return opened;
}
