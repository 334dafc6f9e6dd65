import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

export interface PageRequest {
  readonly pageSize: number;
  readonly pageToken: string;
}

export interface ListPage<Item> {
  readonly items: Item[];
  /** Empty on the last page. */
  readonly nextPageToken: string;
}

/** Tells a token from any other text, such as a name that was passed by mistake. */
const TOKEN_MARK = 'after:';

/**
 * One page of a collection, in the order of its keys, which must be unique. A token holds the last key served, so items
 * that come and go between calls make no other item repeat or go missing.
 *
 * @param bytesOf The encoded size of an item. With it, a page ends early rather than pass the limit of a reply.
 */
export function pageOf<Item>(
  all: Iterable<Item>,
  request: PageRequest,
  keyOf: (item: Item) => string,
  bytesOf?: (item: Item) => number,
): ListPage<Item> {
  const size = pageSizeOf(request);
  const first = firstAfter(all, keyInToken(request.pageToken), size + 1, keyOf);
  const items: Item[] = [];
  let bytes = 0;
  for (const { item } of first.slice(0, size)) {
    bytes += bytesOf?.(item) ?? 0;
    if (bytes > LIMITS.replyBytes && items.length > 0) break;
    items.push(item);
  }
  return { items, nextPageToken: items.length < first.length ? tokenAfter(first[items.length - 1].key) : '' };
}

/** The number of items that a request asks for. More than the limit is not an error: the page is just shorter. */
export function pageSizeOf({ pageSize }: Pick<PageRequest, 'pageSize'>): number {
  if (pageSize >= 0) return Math.min(pageSize || LIMITS.defaultPageSize, LIMITS.pageSize);
  throw new WaybillError('INVALID_ARGUMENT', 'page_size cannot be negative.', { field: 'page_size' });
}

export function tokenAfter(key: string): string {
  return Buffer.from(TOKEN_MARK + key).toString('base64url');
}

/** The key that `tokenAfter` was given, or nothing for the first page. */
export function keyInToken(token: string): string | undefined {
  if (token === '') return undefined;
  const text = Buffer.from(token, 'base64url').toString();
  if (text.startsWith(TOKEN_MARK)) return text.slice(TOKEN_MARK.length);
  throw badPageToken();
}

export function badPageToken(): WaybillError {
  const message = 'page_token must be empty, or the next_page_token of an earlier page of this list.';
  return new WaybillError('INVALID_ARGUMENT', message, { field: 'page_token' });
}

/** Sorts only twice `count` items at a time, so that a page of a million clients costs one pass and little memory. */
function firstAfter<Item>(
  all: Iterable<Item>,
  after: string | undefined,
  count: number,
  keyOf: (item: Item) => string,
): { key: string; item: Item }[] {
  const kept: { key: string; item: Item }[] = [];
  const trim = (): void => void kept.sort((a, b) => (a.key < b.key ? -1 : 1)).splice(count);
  let before: string | undefined;
  for (const item of all) {
    const key = keyOf(item);
    if ((after !== undefined && key <= after) || (before !== undefined && key > before)) continue;
    if (kept.push({ key, item }) < count * 2) continue;
    trim();
    before = kept[count - 1].key;
  }
  trim();
  return kept;
}
