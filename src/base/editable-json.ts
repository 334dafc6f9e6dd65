/** An event's fields as text to edit. A negative zero is quoted, since `JSON.stringify` would drop its sign. */
export function editableJson(fields: unknown): string {
  return JSON.stringify(fields, (_key, value: unknown) => (Object.is(value, -0) ? '-0' : value), 2);
}
