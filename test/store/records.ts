import { ALL_KEYS, key, numberIn } from '../../src/store/keys.js';
import type { StoreReader, Write } from '../../src/store/store.js';

export const at = (n: number) => key('chunk', n);
export const between = (from: number, to: number) => ({ start: at(from), end: at(to) });
export const put = (n: number, value: string | Buffer = `v${n}`): Write => ({
  kind: 'put',
  key: at(n),
  value: Buffer.from(value),
});
export const remove = (n: number): Write => ({ kind: 'delete', key: at(n) });
export const removeRange = (from: number, to: number): Write => ({ kind: 'deleteRange', range: between(from, to) });
export const upTo = (count: number) => Array.from({ length: count }, (_, n) => n);

export async function entries(reader: StoreReader, range = ALL_KEYS, options = {}) {
  const found: [number, string][] = [];
  for await (const record of reader.scan(range, options)) found.push([numberIn(record.key), record.value.toString()]);
  return found;
}

export const numbers = async (...scan: Parameters<typeof entries>) => (await entries(...scan)).map(([n]) => n);

export function recordingLog() {
  const codes: string[] = [];
  const record = (code: string) => void codes.push(code);
  return { codes, info: record, warning: record, alert: record };
}
