export const ORDER = 'Store::Order';
export const INVOICE = 'Store::Invoice';

/** Order n has the same key as order n - KEYS. */
export const KEYS = 5;

export const span = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, at) => first + at);

export const ascending = (ids: Iterable<number>) => [...ids].sort((a, b) => a - b);

export function order(id: number) {
  const customer = `customer-${id % KEYS}`;
  return { type: ORDER, typed: true, fields: { id: String(id), customer, total: id }, key: customer };
}

export const orders = (first: number, last: number) => span(first, last).map(order);

export const invoice = (id: number) => ({ type: INVOICE, fields: { id, total: id * 2 } });
