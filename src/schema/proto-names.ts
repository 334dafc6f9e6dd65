/** Hands out protobuf identifiers within one scope. */
export class ProtoNames {
  private readonly taken = new Set<string>();

  /**
   * An identifier close to `wanted`. Protobuf and its generators treat names that differ only in case and underscores as
   * the same, so a later one of those gets a number.
   */
  claim(wanted: string): string {
    const base = identifier(wanted);
    let name = base;
    for (let count = 2; this.taken.has(folded(name)); count++) name = `${base}_${count}`;
    this.taken.add(folded(name));
    return name;
  }
}

/** Protobuf allows only ASCII letters, digits and `_`. Any other character becomes `u` and its code, as in `u00e9`. */
export function identifier(name: string): string {
  const escape = (character: string): string => `u${character.codePointAt(0)?.toString(16).padStart(4, '0')}`;
  return name.replace(/^\d|\W/gu, escape);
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
