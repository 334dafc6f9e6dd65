import { Observable, useValue } from './observable.js';

/** Where the operator is. All of it is in the address, as `#/page/name?query`, so that any view can be shared. */
export interface Route {
  readonly page: string;
  readonly name: string;
  readonly query: Readonly<Record<string, string | undefined>>;
}

type Query = Record<string, string | number | bigint | undefined>;

export const route = new Observable(readAddress());
addEventListener('hashchange', () => (route.value = readAddress()));

export function useRoute(): Route {
  return useValue(route);
}

/** `App` writes the default Broker into the address, so that this stays the same if another becomes the default. */
export function shownBroker(): string {
  return route.value.query.broker ?? '';
}

/** The address of a page, on the same Broker. */
export function link(page: string, name = '', query: Query = {}): string {
  const pairs = Object.entries({ broker: route.value.query.broker, ...query }).filter(([, value]) => value);
  const search = new URLSearchParams(pairs.map(([key, value]) => [key, String(value)])).toString();
  return `#/${page}${name && `/${encodeURIComponent(name)}`}${search && `?${search}`}`;
}

/** The address of this page, with some of its query changed. */
export function linkHere(changes: Query): string {
  const { page, name, query } = route.value;
  return link(page, name, { ...query, ...changes });
}

export function go(address: string): void {
  location.hash = address;
}

/** Changes which rows a table has, or their order, and so goes back to its first page. */
export function narrow(changes: Query): void {
  amend({ ...changes, page: undefined, from: undefined });
}

/** Changes the query without a step in the browser's history, as for each letter of a search. */
export function amend(changes: Query): void {
  history.replaceState(null, '', linkHere(changes));
  route.value = readAddress();
}

/** A number from the address, where anything may stand. */
export function wholeNumber(text = ''): bigint {
  return /^\d{1,18}$/.test(text) ? BigInt(text) : 0n;
}

function readAddress(): Route {
  const [, page = '', name = '', search] = /^#\/([^/?]*)\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const query = Object.fromEntries(new URLSearchParams(search));
  try {
    return { page, name: decodeURIComponent(name), query };
  } catch {
    return { page, name, query };
  }
}
