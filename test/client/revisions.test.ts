import { expect, test } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { field } from '../support/event-types.js';
import { openShop, RECEIPT } from '../support/shop.js';

async function openReceipts(...declarations: string[]) {
  const shop = await openShop();
  const types = shop.server.service(EventTypeService);
  const define = async (...fields: string[]) =>
    (await types.setEventTypes({ eventTypes: [{ name: RECEIPT, fields: fields.map((each) => field(each)) }] }))
      .eventTypes[0];
  const { revision } = await define(...declarations);
  const reader = await shop.waybill.openClient({ group: 'shop', subscriptions: [{ type: RECEIPT }] });
  const publish = (payload: number[], named: string) =>
    shop.server.service(EventService).publish({
      group: 'shop',
      events: [{ type: RECEIPT, revision: named, body: { case: 'payload', value: Uint8Array.from(payload) } }],
    });
  const received = async () => (await reader.receive({ max: 10 })).map(({ fields }) => fields);
  return { ...shop, define, revision, publish, received };
}

test('a payload that names a past revision is taken by the names of its fields, and any other as it is', async () => {
  const { define, revision, publish, received } = await openReceipts('int n');
  await define('double n');
  for (const named of [revision, '', 'unknown']) await publish([0x08, 5], named);
  expect(await received()).toEqual([{ n: 5 }, {}, {}]);

  await define('boolean n');
  await expect(publish([0x08, 5], revision)).rejects.toMatchObject({ reason: 'INVALID_EVENT' });
  await expect(publish([0x08], revision)).rejects.toMatchObject({ reason: 'INVALID_EVENT' });
});

test('an object keeps its values when a field is retyped under the definition that the SDK holds', async () => {
  const { till, define, received } = await openReceipts('int n', 'string note');
  // The first publish fetches the definition, by which the later ones are encoded.
  for (const n of [1, 2]) await till.publish(RECEIPT, { n });
  await received();
  await define('long n', 'string note');
  await till.publish(RECEIPT, { n: 5, note: 'x' });
  expect(await received()).toEqual([{ n: '5', note: 'x' }]);
});
