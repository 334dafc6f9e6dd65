import { vi } from 'vitest';
import type { Broker } from '../../src/broker/broker.js';
import type { Draft } from '../../src/broker/catalog/catalog.js';
import { WaybillError } from '../../src/base/errors.js';

/** Starts a forced change and holds its write, until the returned function lets that succeed or fail. */
export async function changeUnderWay({ catalog, store }: Broker, edit: (draft: Draft) => void) {
  const write = store.write.bind(store);
  let release: (succeeds: boolean) => void;
  const released = new Promise<boolean>((resolve) => (release = resolve));
  let change: Promise<unknown>;
  await new Promise<void>((reached) => {
    vi.spyOn(store, 'write').mockImplementationOnce(async (writes) => {
      reached();
      if (await released) return write(writes);
      throw new WaybillError('STORE_FAILED', 'The disk failed.');
    });
    change = catalog.change(edit, { force: true }).catch(() => {});
  });
  return (outcome: 'succeeds' | 'fails') => (release(outcome === 'succeeds'), change);
}
