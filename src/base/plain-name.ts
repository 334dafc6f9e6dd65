const PLAIN_NAME = /^[\p{L}$][\p{L}\p{M}\p{Nd}_$]*$/u;

/** Whether it can be a segment of a type's name. A field with such a name needs no quotes. */
export function isPlainName(name: string): boolean {
  return PLAIN_NAME.test(name);
}
