import { expect, test } from 'vitest';
import { FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { startServer } from '../support/server.js';

test('a type is inferred from samples without being defined, and bad samples are refused with the cause', async () => {
  const server = await startServer();
  const infer = (samples: string) => server.service(EventTypeService).inferEventType({ name: 'Shop::Sale', samples });
  const { eventType, notes } = await infer('[{"id": 9007199254740993, "total": 10.0, "x": 1}, {"x": "one"}]');
  expect(eventType!.fields.map(({ type }) => type)).toEqual([FieldType.LONG, FieldType.DOUBLE, FieldType.JSON]);
  expect(notes).toEqual([expect.stringContaining('The field "x" is json, because')]);
  expect((await infer('{"id": 1}')).eventType!.fields).toMatchObject([{ name: 'id', type: FieldType.INT }]);
  expect(server.broker.catalog.type('Shop::Sale')).toBeUndefined();

  for (const samples of ['', '{"id": }', '[7]', '['.repeat(100_000)]) {
    await expect(infer(samples)).rejects.toMatchObject({ reason: 'INVALID_EVENT' });
  }
  await expect(infer(' '.repeat(2 ** 20 + 1))).rejects.toMatchObject({ reason: 'LIMIT_EXCEEDED' });
});
