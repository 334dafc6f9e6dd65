// A test on a throwaway server. Run it with: npx vitest run --root examples/typescript
import { test as base, expect } from 'vitest';
import { serverFixture, type TestServer } from 'waybill/vitest';

const orders = new URL('../orders.adl', import.meta.url);
const test = base.extend<{ waybill: TestServer }>({ waybill: serverFixture(orders) });

test('an order that nobody subscribes to is unclaimed', async ({ waybill }) => {
  const checkout = await waybill.connection.openClient({ group: 'checkouts' });
  const { outcome } = await checkout.publish('Store::Order', { id: 1 });
  expect(outcome).toBe('unclaimed');
});
