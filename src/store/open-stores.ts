import { WaybillError } from '../base/errors.js';
import { checkStoreName } from './store-name.js';
import type { Store } from './store.js';

type Closable = Store & { readonly closed: boolean };

/** The stores of one Storage. A store has one writer, so it can be open only once. */
export class OpenStores {
  private readonly opening = new Map<string, Promise<unknown>>();
  private readonly opened = new Map<string, Closable>();

  constructor(private readonly location: string) {}

  async add(name: string, open: () => Promise<Closable>): Promise<Store> {
    checkStoreName(name);
    const opening = this.remove(name).then(async () => {
      const store = await open();
      this.opened.set(name, store);
      return store;
    });
    this.opening.set(name, opening);
    return opening.finally(() => this.opening.delete(name));
  }

  /** Forgets a store, once it has finished closing. Throws if it is in use. */
  remove(name: string): Promise<void> {
    const store = this.opened.get(name);
    if (this.opening.has(name) || store?.closed === false) {
      throw new WaybillError('STORE_IN_USE', `The store ${name} in ${this.location} is open.`);
    }
    this.opened.delete(name);
    return store?.close() ?? Promise.resolve();
  }

  async closeAll(): Promise<void> {
    await Promise.allSettled(this.opening.values());
    await Promise.all([...this.opened.values()].map((store) => store.close()));
  }
}
