import { create, type DescMethod, type DescService, toBinary } from '@bufbuild/protobuf';
import { expect, it } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { hasReason, type WaybillError } from '../../src/base/errors.js';
import { takesStream } from '../../src/rpc/rpc.js';
import { SERVICES } from '../../src/rpc/services.js';
import { PUBLIC_RPCS } from '../support/api.js';
import { temporaryFolder } from '../support/folder.js';
import { ORDER, order, REFUND } from '../support/messaging.js';
import { type SpawnedServer, spawnServer } from '../support/process.js';
import { Dice } from './dice.js';
import { mayMangle, Requests } from './requests.js';

/** To explore, set SEED, and FUZZ_CALLS to the number of calls of each RPC. */
const CALLS = Number(process.env.FUZZ_CALLS ?? 24);

/** They would end the server, or shut the test out of it. */
const SPARED = ['StopServer', 'SecureServer', 'UpdateSecuritySettings'];

/** These come last, since each can leave the others little to act on. */
const DESTRUCTIVE = /^(Delete|Close|Disconnect|Leave|Break|Commit|Abort|Force|Hold)/;

const SHOP = `
eventtype ${ORDER} { int id; string city; struct { long n[]; date at; } lines[]; }
eventtype ${REFUND} { int id; }
clientgroup "desks" {
  lifeCycle = ExplicitDestroy; canPublish = { ${ORDER}, ${REFUND} }; canSubscribe = { ${ORDER}, ${REFUND} };
  deadLetterClient = "dead";
}`;

/** Makes a Broker with queued, held and dead events, a locked queue and two transactions. Returns what names them. */
async function populate(server: SpawnedServer, broker: string) {
  const events = server.service(EventService);
  const transactions = server.service(TransactionService);
  await server.service(ServerService).resumePublishing({});
  await server.service(BrokerService).createBroker({ name: broker });
  await server.service(ConfigService).applyConfig({ broker, file: { name: 'shop.adl', text: SHOP } });
  const open = async (clientId: string, group = 'desks') => {
    const subscriptions = group === 'desks' ? [{ type: ORDER }] : [];
    const request = { broker, clientId, group, subscriptions, shared: true, idleTimeout: { seconds: 3600n } };
    return (await server.service(SessionService).openSession(request)).session;
  };
  const [session, admin] = await Promise.all([open('desk'), open('boss', 'admin'), open('dead')]);
  await events.publish({
    session,
    events: Array.from({ length: 30 }, (_, id) => order(id, { orderingKey: `${id % 3}` })),
  });
  await events.receive({ session, maxEvents: 20 });
  await events.giveBack({ session, giveBack: { receipts: [4n], fate: { case: 'deadLetterReason', value: 'no' } } });
  await server.service(QueueService).openBrowser({ session: admin, queue: 'dead', lock: true });
  const begin = async () => (await transactions.beginTransaction({ session })).transaction!.id;
  const transactionIds = [await begin(), await begin()];
  const prepared = { session, transactionId: transactionIds[0] };
  await transactions.addToTransaction({ ...prepared, events: [order(1)], acknowledge: [5n] });
  await transactions.prepareTransaction(prepared);

  const [types, groups, clients] = [
    [ORDER, ORDER, REFUND],
    ['desks', 'desks', 'admin', 'new'],
    ['desk', 'dead', 'new'],
  ];
  const receipts = [1n, 2n, 3n, 5n, 6n, 7n, 8n, 9n, 10n, 25n, 31n];
  return {
    broker: [broker],
    admin,
    ...{ session: [session], replace_session: [session, ''], transaction_id: transactionIds },
    ...{ type: types, event_type: types, can_publish: types, can_subscribe: types, delete_event_type: types },
    ...{ 'EventType.name': [...types, 'Shop::New'], 'ClientGroup.name': groups, 'Broker.name': [broker, 'new'] },
    ...{ group: groups, client_group: groups, delete_client_group: groups },
    ...{
      'Client.id': clients,
      client_id: clients,
      destination: clients,
      target: clients,
      queue: ['dead', 'dead', 'desk'],
    },
    ...{ receipt: receipts, acknowledge: receipts, through: receipts },
    ...{ revision: [''], filter: ['', 'id > 1', '_env.tag = 0'], payload: [Buffer.of(8, 1)] },
    ...{ 'ConfigFile.name': ['a.adl', 'a.json'], 'ConfigFile.text': [SHOP, '{}', 'eventtype {'] },
    remote_territory: ['a', 'a', 'c'],
    addresses: [server.address, server.address, server.address],
    'BrokerAddress.broker': ['default', broker],
    Event: [toBinary(EventSchema, create(EventSchema, order(1)))],
  };
}

/** Whether a sound server may keep the call open for as long as the request says. */
function mayWait({ methodKind, input }: DescMethod) {
  return methodKind === 'server_streaming' || input.fields.some(({ name }) => name === 'wait');
}

/** Resolves with the call's error, if it has one. A call that may wait is given up early, which is no error. */
function send(server: SpawnedServer, method: DescMethod, requests: Uint8Array[]) {
  return new Promise<WaybillError | undefined>((resolve) => {
    const onEnd = (error?: WaybillError) =>
      resolve(mayWait(method) && error?.reason === 'TIMED_OUT' ? undefined : error);
    const stream = server.channel.open(method, { onMessage() {}, onEnd }, { timeoutMs: mayWait(method) ? 40 : 60_000 });
    for (const request of requests) stream.write(request);
    stream.end();
  });
}

/** Calls a service's RPCs in turn on a Broker of their own. Yields each call with its error, if it had one. */
async function* fuzz(server: SpawnedServer, dice: Dice, service: DescService) {
  const { admin, ...real } = await populate(server, service.name);
  if (service === GatewayService)
    await server.service(TerritoryService).createTerritory({ broker: service.name, territory: { name: 'b' } });
  const requests = new Requests(dice, service === QueueService ? { ...real, session: [admin] } : real);
  const methods = service.methods.filter(({ name }) => !SPARED.includes(name));
  for (const destructive of [false, true]) {
    for (let round = 0; round < CALLS; round++) {
      for (const method of methods.filter(({ name }) => DESTRUCTIVE.test(name) === destructive)) {
        const sent = Array.from({ length: takesStream(method) ? 3 : 1 }, () => requests.of(method.input)).map(
          (bytes) => (mayMangle(method.input) && dice.chance(20) ? dice.mangle(bytes) : bytes),
        );
        yield { method, sent, error: await send(server, method, sent) };
      }
    }
  }
}

function defectsLogged(server: SpawnedServer) {
  return server.program.output.stderr
    .split('\n')
    .filter((line) => /"code":"(DEFECT|INTERNAL|STORE_DAMAGED)"/.test(line));
}

it('answers generated and mangled requests to every RPC with a result or a typed error, and keeps its data sound', async () => {
  const server = await spawnServer({ cwd: temporaryFolder(), env: { NODE_OPTIONS: '--max-old-space-size=256' } });
  await server.service(TerritoryService).createTerritory({ territory: { name: 'a' } });
  const dice = new Dice();
  const faults: string[] = [];
  const succeeded = new Set<DescMethod>();
  const served = PUBLIC_RPCS.filter(({ parent }) => SERVICES.some(({ service }) => service === parent));

  for (const service of new Set(served.map(({ parent }) => parent))) {
    for await (const { method, sent, error } of fuzz(server, dice, service)) {
      if (!error) succeeded.add(method);
      else if (hasReason(error, 'INTERNAL', 'TIMED_OUT', 'STORE_DAMAGED'))
        faults.push(`${method.name}: ${error.message} ${Buffer.concat(sent).toString('hex', 0, 200)}`);
    }
    const { child, output } = server.program;
    expect(child.exitCode ?? child.signalCode, `${service.name}: ${output.stderr.slice(-3000)}`).toBeNull();
  }
  expect([...faults, ...defectsLogged(server)]).toEqual([]);
  // Requests that were all refused at the door would prove little.
  expect(succeeded.size).toBeGreaterThan(served.length / 2);

  const brokers = server.service(BrokerService);
  const names = async () => (await brokers.listBrokers({})).brokers.map(({ name }) => name);
  const before = await names();
  await server.restart({ cwd: temporaryFolder() });
  expect(await names()).toEqual(before);
  for (const broker of before) await brokers.getBrokerStats({ broker });
  expect(defectsLogged(server)).toEqual([]);
});
