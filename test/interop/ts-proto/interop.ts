// The part of the ts-proto stubs in the interop suite. ../languages.ts says what each command does.
import { text } from 'node:stream/consumers';
import {
  ClientServiceClient,
  CreateClientRequest,
  GetClientRequest,
  SubscribeRequest,
} from 'waybill/gen/ts-proto/waybill/v1/client_service';
import { EventServiceClient, PublishRequest, ReceiveRequest } from 'waybill/gen/ts-proto/waybill/v1/event_service';
import { CHANNEL, reasonOf, unary } from '../../../examples/ts-proto/connection.js';
import { Everything } from './gen/everything.js';

const TYPE = 'Interop::Everything';
const [command, clientId] = process.argv.slice(2);
const [clients, events] = [new ClientServiceClient(...CHANNEL), new EventServiceClient(...CHANNEL)];
const call = (stub, method, request) => unary(stub[method].bind(stub), request);

async function admin() {
  const request = CreateClientRequest.create({ client: { id: clientId, group: 'interop' } });
  await call(clients, 'createClient', request);
  await call(clients, 'subscribe', SubscribeRequest.create({ clientId, subscriptions: [{ type: TYPE }] }));
  console.log((await call(clients, 'getClient', GetClientRequest.create({ clientId }))).client.subscriptions[0].type);
  await call(clients, 'createClient', request).catch((error) => console.log(reasonOf(error)));
}

async function publish() {
  const messages = (await text(process.stdin)).split('\n').map((line) => Everything.fromJSON(JSON.parse(line)));
  const eventOf = (message) => ({ type: TYPE, body: { $case: 'payload', value: Everything.encode(message).finish() } });
  await call(events, 'publish', PublishRequest.create({ clientId, events: messages.map(eventOf) }));
}

async function receive() {
  const request = ReceiveRequest.create({ clientId, maxEvents: 100, acknowledge: true });
  const take = async () => (await call(events, 'receive', request)).events;
  for (let taken = await take(); taken.length > 0; taken = await take()) {
    for (const { event } of taken) {
      // Other libraries leave out a fraction of a second that is zero.
      console.log(JSON.stringify(Everything.toJSON(Everything.decode(event.body.value))).replaceAll('.000Z', 'Z'));
    }
  }
}

const run = { admin, publish, receive }[command];
await run();
for (const stub of [clients, events]) stub.close();
