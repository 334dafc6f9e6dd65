// The TypeScript SDK's driver. ../README.md has the protocol.
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { enumToJson, fromJson, toJson } from '@bufbuild/protobuf';
import { connect, type Connection, eventClass, type ReceivedEvent, type WaybillClient, WaybillError } from 'waybill';
import { ClientService } from 'waybill/gen/waybill/v1/client_service_pb';
import { GapReasonSchema } from 'waybill/gen/waybill/v1/monitor_service_pb';
import { OrderSchema } from '../../../examples/typescript/gen/order_pb.js';

const Order = eventClass('Store::Order', OrderSchema);

const opened = new Map<number, { connection: Connection; client: WaybillClient }>();
const stoppers = new Map<number, AbortController>();
/** The handlers that wait for their `finish`. */
const calls = new Map<number, (command) => Promise<void>>();
let lastCall = 0;

const say = (line: object) => console.log(JSON.stringify(line));

function errorOf(thrown: unknown) {
  const { reason, message, metadata } = WaybillError.from(thrown);
  return { error: { reason, message, metadata } };
}

/** The arguments of `publish` and its like. */
function outgoing({ type, fields, typed, key, ...envelope }, more = {}) {
  const options = { orderingKey: key, ...envelope, ...more };
  return typed ? ([Order, fromJson(OrderSchema, fields), options] as const) : ([type, fields, options] as const);
}

function incoming(event: ReceivedEvent, typed = false) {
  const { type, envelope, redeliveryCount } = event;
  const fields = typed ? toJson(OrderSchema, event.as(Order)) : event.fields;
  return {
    type,
    fields,
    key: envelope.orderingKey,
    headers: envelope.headers,
    eventId: envelope.eventId,
    redeliveryCount,
  };
}

function signalFor(id: number): AbortSignal {
  return stoppers.set(id, new AbortController()).get(id).signal;
}

async function act(client: WaybillClient, event: ReceivedEvent, { action, message, event: reply, events, externalId }) {
  const work = (transaction) => {
    transaction.ack(event);
    for (const each of events) transaction.publish(...outgoing(each));
  };
  if (action === 'deadLetter') await event.deadLetter(message);
  else if (action === 'reply') await event.reply(...outgoing(reply));
  else if (action === 'transact') await client.transact(work);
  else if (action === 'prepare') await client.prepare(externalId, work);
}

const COMMANDS = {
  async open({ id, server, clientId, group, shared, subscriptions, retryForMs, tokenFile, user, password, caFile }) {
    const given = { tokenFile, user, password, ca: caFile && readFileSync(caFile, 'utf8') };
    const connection = connect(server, { credentials: Object.values(given).some(Boolean) ? given : undefined });
    try {
      const client = await connection.openClient({ id: clientId, group, shared, subscriptions, retryForMs });
      opened.set(id, { connection, client });
      return { clientId: client.id };
    } catch (error) {
      await connection.close();
      throw error;
    }
  },

  close: (_, { connection }) => connection.close(),

  async publish({ events }, { client }) {
    const confirmations = events.map((event) => client.publish(...outgoing(event)));
    const resultOf = ({ outcome, eventId }) => ({ outcome, eventId });
    return { results: await Promise.all(confirmations.map((each) => each.then(resultOf, errorOf))) };
  },

  handle({ id, concurrency, typed }, { client }) {
    const handler = (event: ReceivedEvent) =>
      new Promise<void>((resolve, reject) => {
        const call = ++lastCall;
        calls.set(call, (command) => {
          calls.delete(call);
          const acted = act(client, event, command);
          acted.then(() => (command.action === 'throw' ? reject(new Error(command.message)) : resolve()), reject);
          return acted;
        });
        say({ id, note: { call, event: incoming(event, typed) } });
      });
    return client.handle(handler, { concurrency, signal: signalFor(id) });
  },

  finish: (command) => calls.get(command.call)(command),

  stop: ({ command }) => stoppers.get(command).abort(),

  request: async ({ event, timeoutMs }, { client }) => ({
    event: incoming(await client.request(...outgoing(event, { timeoutMs }))),
  }),

  async recover({ externalId, decision }, { client }) {
    const found = await client.recover(externalId);
    for (const transaction of found) await transaction[decision]();
    return { found: found.length };
  },

  async watch({ id, stream }, { connection }) {
    const options = { signal: signalFor(id) };
    const responses = stream === 'traces' ? connection.watchTraces({}, options) : connection.watchActivity({}, options);
    for await (const { gap, traces, activities } of responses) {
      if (gap) say({ id, note: { gap: enumToJson(GapReasonSchema, gap.reason) } });
      for (const { number } of traces ?? activities) say({ id, note: { number: String(number) } });
    }
  },

  getClient: async ({ clientId }, { connection }) => ({
    group: (await connection.service(ClientService).getClient({ clientId })).client.group,
  }),

  async flood({ count, keys }, { client }) {
    let failure: unknown;
    const fail = (error: unknown) => (failure ??= error);
    for (let n = 1; n <= count && !failure; n++) {
      const customer = `customer-${n % keys}`;
      await client.room();
      client.publish(Order, { id: BigInt(n), customer, total: n }, { orderingKey: customer }).catch(fail);
    }
    await client.flush();
    if (failure) throw failure;
  },

  drain({ count, concurrency }, { client }) {
    const stop = new AbortController();
    const handler = (event: ReceivedEvent) => {
      event.as(Order);
      if (--count === 0) stop.abort();
    };
    return client.handle(handler, { concurrency, signal: stop.signal });
  },
};

async function run(command) {
  try {
    say({ id: command.id, result: (await COMMANDS[command.op](command, opened.get(command.client))) ?? {} });
  } catch (error) {
    say({ id: command.id, ...errorOf(error) });
  }
}

for await (const line of createInterface({ input: process.stdin })) void run(JSON.parse(line));
process.exit();
