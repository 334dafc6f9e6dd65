import { create, isFieldSet, type Message } from '@bufbuild/protobuf';
import { type Block, innerBlock, type Member, setValue, valueOf } from './block.js';
import type { Source } from './source.js';

/**
 * What a record becomes when a file's version of it is applied. Neither is changed.
 *
 * A merge takes what the file states, keeps the rest, and adds to lists. To replace is to take the file's version as it
 * is, except for what no export has: secrets, and the fields that the server sets.
 */
export function combine<M extends Message>(block: Block, current: M | undefined, wanted: M, how: Combining): M {
  if (!current) return wanted;
  const result = { ...current };
  const whole = takenWhole(block, wanted, how.source);
  for (const member of block.members) {
    const { field } = member;
    const taken = how.replace || block.rules.indivisible || whole.includes(field.localName);
    if (how.source.states(wanted, field)) {
      setValue(result, field, combineValues(member, current, wanted, taken, how));
    } else if (taken && !member.secret && isFieldSet(result, field)) {
      const key = field.oneof?.localName ?? field.localName;
      const blank = create(block.schema) as Record<string, unknown>;
      if (Object.hasOwn(blank, key)) Object.assign(result, { [key]: blank[key] });
      else Reflect.deleteProperty(result, key);
    }
  }
  return result;
}

export interface Combining {
  readonly source: Source;
  readonly replace: boolean;
  /** Told of what a merge keeps in a list that the file states, although the file does not have it. */
  readonly onKept?: (member: Member, items: unknown[]) => void;
}

/** The fields that even a merge makes exactly what the file says. */
function takenWhole({ rules, members }: Block, wanted: Message, source: Source): readonly string[] {
  const { neverMerged = [], takenTogether = [] } = rules;
  const stated = members.some(({ field }) => takenTogether.includes(field.localName) && source.states(wanted, field));
  return stated ? [...neverMerged, ...takenTogether] : neverMerged;
}

function combineValues(member: Member, current: Message, wanted: Message, taken: boolean, how: Combining): unknown {
  const { field, notation } = member;
  const [old, next] = [valueOf(current, field), valueOf(wanted, field)];
  if (field.fieldKind === 'message' && !notation) {
    return combine(innerBlock(member), old as Message | undefined, next as Message, how);
  }
  if (taken) return next;
  if (field.fieldKind === 'map') return { ...(old as object), ...(next as object) };
  return field.fieldKind === 'list' ? union(member, old as unknown[], next as unknown[], how) : next;
}

function union(member: Member, current: unknown[], wanted: unknown[], how: Combining): unknown[] {
  const block = member.notation ? undefined : innerBlock(member);
  const keyOf = (item: unknown): unknown => (block ? block.identify(item as Message) : item);
  const items = new Map(current.map((item) => [keyOf(item), item]));
  const kept = new Map(items);
  for (const item of wanted) {
    const key = keyOf(item);
    items.set(key, block ? combine(block, items.get(key) as Message | undefined, item as Message, how) : item);
    kept.delete(key);
  }
  if (kept.size > 0) how.onKept?.(member, [...kept.values()]);
  return [...items.values()];
}
