import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import type { Driver } from '../../bench/kit/driver.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { connect } from '../../src/client/index.js';
import { runCli } from '../support/cli.js';
import { startServer } from '../support/server.js';
import { orders } from './orders.js';
import { startProxy } from './proxy.js';

/** A client that cannot close, after a scenario has failed, must not hold up the next. */
const CLOSE_MS = 10_000;

/** The queue `audit` gets every order and has no worker, so it shows all that was ever queued. */
const definitions = (warehouses: string) => `
  eventtype Store::Order { long id = 1; string customer = 2; double total = 3; date placed = 4; }
  eventtype Store::Invoice { long id = 1; double total = 2; }
  clientgroup "checkouts" {
    lifeCycle = DestroyOnDisconnect; canPublish = { Store::Order }; canSubscribe = { Store::Invoice };
  }
  clientgroup "warehouses" {
    canSubscribe = { Store::Order }; canPublish = { Store::Invoice }; deadLetterClient = "dead"; ${warehouses}
  }
  clientgroup "office" { canSubscribe = { Store::Order, Store::Invoice }; }
  client "warehouse" { group = "warehouses"; shared = true; subscription Store::Order; }
  client "audit" { group = "office"; subscription Store::Order; }
  client "invoices" { group = "office"; subscription Store::Invoice; }
  client "dead" { group = "office"; }`;

export type Store = Awaited<ReturnType<typeof furnish>>;
export type DrivenClient = Awaited<ReturnType<Store['open']>>;

/** A server in this process, behind a proxy. @param warehouses More of that group's settings, in ADL. */
export async function openStore(driver: Driver, warehouses = '') {
  const server = await startServer();
  const proxy = await startProxy(server.address);
  return { server, proxy, ...(await furnish(driver, server.address, proxy.address, warehouses)) };
}

/** Defines the store on a server. The test looks at it by the target `direct`, and the driver's clients use `proxied`. */
export async function furnish(driver: Driver, direct: string, proxied: string, warehouses = '') {
  const applied = await runCli('config apply -', { server: direct, stdin: definitions(warehouses) });
  expect(applied).toMatchObject({ status: 0 });
  const admin = connect(direct, { credentials: {} });
  onTestFinished(() => admin.close());
  const clients = admin.service(ClientService);

  async function open(options: object) {
    const opening = driver.send('open', { server: proxied, retryForMs: 100_000, ...options });
    const { clientId } = await opening;
    const send = (op: string, args = {}, onNote?) => driver.send(op, { client: opening.id, ...args }, onNote);
    const publish = async (events: object[]) => (await send('publish', { events })).results;
    let closing: Promise<unknown>;
    const close = () => (closing ??= send('close'));
    onTestFinished(() => Promise.race([close().catch(() => {}), sleep(CLOSE_MS, undefined, { ref: false })]));
    return {
      id: clientId as string,
      driver,
      send,
      publish,
      close,
      /** Resolves once all are confirmed. One that was resent may be confirmed as a duplicate. */
      publishOrders(first: number, last: number) {
        const confirmed = expect.objectContaining({ outcome: expect.stringMatching(/^(queued|duplicate)$/) });
        const events = orders(first, last);
        const checked = publish(events).then((results) => expect(results).toEqual(events.map(() => confirmed)));
        checked.catch(() => {});
        return checked;
      },
    };
  }

  /** All that a queue has. They stay in it. */
  async function eventsOf(id: string) {
    const reader = await admin.openClient({ id });
    const events = await reader.receive({ max: 10_000 });
    await reader.close();
    return events;
  }

  return {
    admin,
    open,
    openTill: (options = {}) => open({ group: 'checkouts', ...options }),
    eventsOf,
    idsOf: async (id: string) => (await eventsOf(id)).map(({ fields }) => Number(fields.id)),
    lengthOf: async (id: string) => Number((await clients.listClients({ clientIds: [id] })).clients[0].queueLength),
    sessionsOf: async (clientId: string) => (await clients.getClient({ clientId })).sessions.map(({ id }) => id),
  };
}
