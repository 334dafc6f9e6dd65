// TypeScript's part in the interop suite. ../languages.ts says what each command does.
import { text } from 'node:stream/consumers';
import { fromJsonString, toJsonString } from '@bufbuild/protobuf';
import { connect, eventClass } from 'waybill';
import { ClientService } from 'waybill/gen/waybill/v1/client_service_pb';
import { EverythingSchema } from './gen/everything_pb.js';

const TYPE = 'Interop::Everything';
const Everything = eventClass(TYPE, EverythingSchema);
const [command, id] = process.argv.slice(2);

async function admin(waybill) {
  const clients = waybill.service(ClientService);
  const request = { client: { id, group: 'interop' } };
  await clients.createClient(request);
  await clients.subscribe({ clientId: id, subscriptions: [{ type: TYPE }] });
  console.log((await clients.getClient({ clientId: id })).client.subscriptions[0].type);
  await clients.createClient(request).catch((error) => console.log(error.reason));
}

async function publish(waybill) {
  const client = await waybill.openClient({ id });
  const messages = (await text(process.stdin)).split('\n').map((line) => fromJsonString(EverythingSchema, line));
  await Promise.all(messages.map((message) => client.publish(Everything, message)));
}

async function receive(waybill) {
  const client = await waybill.openClient({ id });
  const take = () => client.receive({ max: 100 });
  for (let events = await take(); events.length > 0; events = await take()) {
    for (const event of events) console.log(toJsonString(EverythingSchema, event.as(Everything)));
    await Promise.all(events.map((event) => event.ack()));
  }
}

const connection = connect();
const run = { admin, publish, receive }[command];
await run(connection);
await connection.close();
