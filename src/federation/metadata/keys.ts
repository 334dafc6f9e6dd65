/** The key of the rules for a territory's links. */
export const SECURITY = 'security/';

/** The two halves of the key of a fact or a notice, such as "type/Shop::Order". */
export function splitKey(text: string): [kind: string, name: string] {
  const slash = text.indexOf('/');
  return [text.slice(0, Math.max(slash, 0)), text.slice(slash + 1)];
}

/** A group can list only types that exist, so facts about types go ahead. */
export function typesFirst<Item>(items: Iterable<Item>, keyOf: (item: Item) => string): Item[] {
  const rank = (item: Item): number => Number(!keyOf(item).startsWith('type/'));
  return [...items].sort((a, b) => rank(a) - rank(b));
}
