import { type DescField, type DescMessage, isFieldSet, type Message, type MessageShape } from '@bufbuild/protobuf';

/** Something that Waybill 0.1.0 lacks, and that a peer, a caller or a store must therefore not be assumed to have. */
export interface Feature {
  /** As servers, peers and callers list it. It never changes. */
  readonly name: string;
  /** For errors, in which it follows "uses" and "lacks". */
  readonly title: string;
  /** The fields that it adds to messages of any kind. A message uses the feature if one is set, at any depth. */
  readonly fields?: readonly DescField[];
  /** The other ways in which a message uses it, such as a new value of an enum. */
  readonly usages?: readonly Usage[];
  /** The lowest store format that may hold a record which uses it. Unset: every release reads such a record rightly. */
  readonly format?: number;
}

export interface Usage {
  readonly schema: DescMessage;
  holds(message: Message): boolean;
}

/** A test that is put to each message of one kind, wherever that is nested. */
export function usage<Schema extends DescMessage>(
  schema: Schema,
  holds: (message: MessageShape<Schema>) => boolean,
): Usage {
  return { schema, holds };
}

/** Where to look for features in one kind of message. */
interface Search {
  readonly tests: readonly (readonly [Feature, Usage])[];
  /** The fields whose messages can use one. */
  readonly nested: readonly DescField[];
}

const NONE: readonly Feature[] = [];

/** The features of one build, and what follows from them for any message. */
export class FeatureSet {
  readonly names: readonly string[];
  private readonly tests: (readonly [Feature, Usage])[];
  private readonly fields: readonly DescField[];
  private readonly searches = new Map<DescMessage, Search>();

  constructor(readonly all: readonly Feature[]) {
    this.names = all.map(({ name }) => name);
    this.fields = all.flatMap(({ fields = [] }) => fields);
    this.tests = all.flatMap((feature) => {
      const ofFields = (feature.fields ?? []).map((field) => usage(field.parent, (each) => isFieldSet(each, field)));
      return [...ofFields, ...(feature.usages ?? [])].map((each) => [feature, each] as const);
    });
  }

  /** Whether a message of this kind can use a feature at all. If not, `usedBy` does not look at it. */
  concerns(schema: DescMessage): boolean {
    const { tests, nested } = this.searchOf(schema);
    return tests.length + nested.length > 0;
  }

  usedBy<Schema extends DescMessage>(schema: Schema, message: MessageShape<Schema>): readonly Feature[] {
    if (!this.concerns(schema)) return NONE;
    const found: Feature[] = [];
    this.collect(schema, message, found);
    return found;
  }

  /** A feature that a message uses, and that a reader who has only those named would misread. */
  lackedBy<Schema extends DescMessage>(
    names: readonly string[],
    schema: Schema,
    message: MessageShape<Schema>,
  ): Feature | undefined {
    if (this.names.every((name) => names.includes(name))) return undefined;
    return this.usedBy(schema, message).find(({ name }) => !names.includes(name));
  }

  /** The lowest store format that may hold a record. */
  formatOf<Schema extends DescMessage>(schema: Schema, record: MessageShape<Schema>): number {
    return Math.max(1, ...this.usedBy(schema, record).map(({ format = 1 }) => format));
  }

  /**
   * What a record becomes when a call replaces it whole: `next`, with the features' fields that it leaves unset as they
   * are in `current`. That reaches into the messages that both have, but not into lists, maps and oneofs.
   */
  keepUnset<Schema extends DescMessage>(
    schema: Schema,
    current: MessageShape<Schema> | undefined,
    next: MessageShape<Schema>,
  ): MessageShape<Schema> {
    if (!current || !this.concerns(schema)) return next;
    const kept: Record<string, unknown> = { ...next };
    for (const field of schema.fields) {
      if (field.oneof || !isFieldSet(current, field)) continue;
      const old = (current as Record<string, unknown>)[field.localName];
      if (!isFieldSet(next, field)) {
        if (this.fields.includes(field)) kept[field.localName] = old;
      } else if (field.fieldKind === 'message') {
        kept[field.localName] = this.keepUnset(field.message, old as Message, kept[field.localName] as Message);
      }
    }
    return kept as MessageShape<Schema>;
  }

  private collect(schema: DescMessage, message: Message, found: Feature[]): void {
    const { tests, nested } = this.searchOf(schema);
    for (const [feature, test] of tests) if (!found.includes(feature) && test.holds(message)) found.push(feature);
    for (const field of nested)
      for (const inner of messagesIn(message, field)) this.collect(field.message!, inner, found);
  }

  private searchOf(schema: DescMessage): Search {
    let search = this.searches.get(schema);
    if (!search) {
      const tests = this.tests.filter(([, test]) => test.schema === schema);
      const nested = schema.fields.filter(({ message }) => message && this.leadsToTest(message));
      this.searches.set(schema, (search = { tests, nested }));
    }
    return search;
  }

  private leadsToTest(schema: DescMessage): boolean {
    const reached = new Set([schema]);
    for (const { fields } of reached) for (const { message } of fields) if (message) reached.add(message);
    return this.tests.some(([, test]) => reached.has(test.schema));
  }
}

function messagesIn(message: Message, field: DescField): readonly Message[] {
  if (!isFieldSet(message, field)) return [];
  const value = (message as Record<string, unknown>)[(field.oneof ?? field).localName];
  if (field.oneof) return [(value as { value: Message }).value];
  if (field.fieldKind === 'map') return Object.values(value as Record<string, Message>);
  return field.fieldKind === 'list' ? (value as Message[]) : [value as Message];
}
