import { isPlainName } from '../base/plain-name.js';

/** Hands out protobuf identifiers within one scope. */
export class ProtoNames {
  private readonly taken = new Set<string>();

  /**
   * An identifier close to `wanted`. Protobuf and its generators treat names that differ only in case and underscores as
   * the same, so a later one of those gets a number.
   *
   * @param suffix The identifier with this after it is claimed too.
   */
  claim(wanted: string, suffix = ''): string {
    const base = identifier(wanted);
    let name = base;
    const isTaken = (): boolean => this.taken.has(folded(name)) || this.taken.has(folded(name + suffix));
    for (let count = 2; isTaken(); count++) name = `${base}_${count}`;
    this.taken.add(folded(name)).add(folded(name + suffix));
    return name;
  }
}

/** Protobuf allows only ASCII letters, digits and `_`. Any other character becomes `u` and its code, as in `u00e9`. */
export function identifier(name: string): string {
  const escape = (character: string): string => `u${character.codePointAt(0)?.toString(16).padStart(4, '0')}`;
  return name.replace(/^\d|\W/gu, escape);
}

/** The words of any field's name, as in `Weight_kg` for `Weight (kg)`. A plain name stays as it is. */
export function wordsOf(name: string): string {
  if (isPlainName(name)) return name;
  const words = name.match(/[\p{L}\p{M}\p{Nd}]+/gu) ?? [];
  return (/^\p{L}/u.test(words[0] ?? '') ? words : ['field', ...words]).join('_');
}

export function pascalCase(name: string): string {
  return identifier(name).replace(/(?:^|_)([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

/** The JSON name that protobuf gives a field by default. */
export function camelCase(name: string): string {
  return name.replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
}

function folded(name: string): string {
  return name.replaceAll('_', '').toLowerCase();
}
