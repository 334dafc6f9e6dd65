import { expect, it } from 'vitest';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import type { WaybillError } from '../../src/base/errors.js';
import { LIMITS, MiB } from '../../src/base/limits.js';
import { WireWriter } from '../../src/base/wire.js';
import { spawnServer } from '../support/process.js';

const field = (number: number, ...parts: (Buffer | string)[]) =>
  new WireWriter().field(number, Buffer.concat(parts.map((part) => Buffer.from(part)))).finish();
const filled = (unit: Buffer) => Buffer.alloc(unit.length * Math.floor((14 * MiB) / unit.length), unit);

const { consume, publish } = EventService.method;
const { runTransaction } = TransactionService.method;
const { changeDefinitions } = ChangeService.method;
const { group, giveBack } = consume.input.field;
const emptyValues = () => field(1, field(1, 'id'), field(2, field(6, filled(field(1)))));

it.each([
  ['messages', runTransaction, () => filled(field(runTransaction.input.field.events.number))],
  ['texts', changeDefinitions, () => filled(field(changeDefinitions.input.field.deleteEventTypes.number))],
  ['packed numbers', runTransaction, () => field(runTransaction.input.field.acknowledge.number, filled(Buffer.of(1)))],
  ['give-backs', consume, () => filled(field(giveBack.number))],
  [
    'receipts spread over give-backs',
    consume,
    () => {
      const one = field(giveBack.number, field(1, Buffer.alloc(LIMITS.heldEvents, 1)));
      return Buffer.concat([field(group.number, 'all'), ...Array.from({ length: 30 }, () => one)]);
    },
  ],
  [
    'values in the fields of an event',
    publish,
    () => {
      const event = field(
        5,
        field(EventSchema.field.type.number, 'A'),
        field(EventSchema.field.fields.number, emptyValues()),
      );
      return Buffer.concat([field(4, 'all'), event]);
    },
  ],
])('refuses a request of very many tiny %s before they fill the heap', async (_, method, request) => {
  const server = await spawnServer({ env: { NODE_OPTIONS: '--max-old-space-size=192' } });
  const text = 'eventtype A { int id; } clientgroup "all" { canPublish = { A }; }';
  await server.service(ConfigService).applyConfig({ file: { name: 'a.adl', text } });
  const error = await new Promise<WaybillError | undefined>((onEnd) => {
    const stream = server.channel.open(method, { onMessage() {}, onEnd });
    stream.write(request());
    stream.end();
  });
  expect(error?.reason).toBe('LIMIT_EXCEEDED');
});
