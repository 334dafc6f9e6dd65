import { join } from 'node:path';
import { create, toBinary } from '@bufbuild/protobuf';
import { Client, credentials } from '@grpc/grpc-js';
import { PublishRequestSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { type Call, compareCallCosts } from '../kit/call-cost.js';
import { events, TYPE } from '../kit/events.js';
import { Program } from '../kit/program.js';
import { LONG_WARM_UP } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { createSubscriber, defineOrders, GROUP } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

type Send = (request: Buffer) => Promise<unknown>;

export const echo: Scenario = {
  name: 'echo',
  title: "The server's processor time for a unary publish, beside a bare grpc-js echo",
  async run(bench) {
    const server = await WaybillServer.start(bench);
    await defineOrders(server);
    const connection = server.connect();
    await createSubscriber(connection);
    const { sessionToken: session } = await connection.openClient({ group: GROUP, temporary: true });
    const event = events();
    const request = (serial: number): Buffer => {
      const body = { case: 'payload' as const, value: event(serial) };
      const message = create(PublishRequestSchema, { session, events: [{ type: TYPE, body }] });
      return Buffer.from(toBinary(PublishRequestSchema, message));
    };

    const bare = new Program(bench, process.execPath, [join(import.meta.dirname, '../systems/echo.js')]);
    const [, bareAddress] = await bare.printed(/^listening on (\S+)\n/m);

    const call = (name: string, { pid }: Program, address: string): Call => {
      const send = sender(bench, address);
      return { name, pid, send: (serial) => send(request(serial)) };
    };
    const pair = [call('Waybill', server.program, server.address), call('the echo', bare, bareAddress)] as const;
    await compareCallCosts(bench, pair, { name: 'over the echo', target: { atMost: 1.5 } }, LONG_WARM_UP);
  },
};

function sender(bench: Bench, address: string): Send {
  const client = new Client(address, credentials.createInsecure());
  bench.defer(() => client.close());
  const same = (bytes: Buffer): Buffer => bytes;
  return (request) =>
    new Promise((resolve, reject) => {
      client.makeUnaryRequest('/waybill.v1.EventService/Publish', same, same, request, (error, reply) =>
        error ? reject(error) : resolve(reply),
      );
    });
}
