import type { DescField, DescMessage, Message } from '@bufbuild/protobuf';
import { ConfigurationSchema } from '../../gen/ts/waybill/v1/config_pb.js';
import { type BlockRules, TABLE } from './table.js';
import { foldCase, name, type Notation, notationOf, typeName } from './values.js';

/** One field of a message, as files have it. */
export interface Member {
  readonly field: DescField;
  readonly keyword: string;
  /** How its values are written. Undefined if they are blocks. */
  readonly notation: Notation | undefined;
  readonly secret: boolean;
}

/** A message as files have it: its descriptor, read together with its row of the table. */
export class Block {
  private static readonly known = new Map<DescMessage, Block>();

  static of(schema: DescMessage): Block {
    let block = Block.known.get(schema);
    if (!block) Block.known.set(schema, (block = new Block(schema, TABLE.get(schema) ?? {})));
    return block;
  }

  /** Every field that a file can have. */
  readonly members: readonly Member[];
  readonly label: Member | undefined;
  readonly inline: Member | undefined;
  readonly declarations: Member | undefined;
  /** The members that ADL writes as statements under their keywords. */
  readonly statements: readonly Member[];
  private readonly byKeyword: ReadonlyMap<string, Member>;

  private constructor(
    readonly schema: DescMessage,
    readonly rules: BlockRules,
  ) {
    this.members = schema.fields
      .filter((field) => !rules.outputOnly?.includes(field.localName))
      .map((field) => memberOf(field, rules));
    [this.label, this.inline, this.declarations] = [rules.label, rules.inline, rules.declarations].map((key) =>
      this.members.find(({ field }) => field.localName === key),
    );
    const placed = [rules.label, rules.inline, rules.declarations, ...(rules.declared ?? [])];
    this.statements = this.members.filter(({ field }) => !placed.includes(field.localName));
    this.byKeyword = new Map(this.statements.map((member) => [foldCase(member.keyword), member]));
  }

  statement(keyword: string): Member | undefined {
    return this.byKeyword.get(foldCase(keyword));
  }

  /** What tells a message from its neighbours in a list. */
  identify(message: Message): string {
    const keys = [this.rules.label, ...(this.rules.alsoIdentifiedBy ?? [])];
    const identifying = this.label ? this.members.filter(({ field }) => keys.includes(field.localName)) : this.members;
    const values = identifying.map(({ field }) => valueOf(message, field));
    return JSON.stringify(values, (_, value: unknown) => (typeof value === 'bigint' ? `${value}` : value));
  }
}

function memberOf(field: DescField, rules: BlockRules): Member {
  const key = field.localName;
  const ofName = rules.typeNames?.includes(key) ? typeName : key === rules.label ? name : undefined;
  return {
    field,
    keyword: rules.keywords?.[key] ?? field.jsonName,
    notation: ofName ?? notationOf(field),
    secret: field.proto.options?.debugRedact === true,
  };
}

/** What a file can say of the server itself: every field of a Configuration but its Brokers. */
export const SERVER_MEMBERS = Block.of(ConfigurationSchema).statements.filter(
  ({ keyword }) => keyword !== 'broker' && keyword !== 'brokers',
);

/** The block of a member that has no notation. */
export function innerBlock({ field }: Member): Block {
  return Block.of(field.message!);
}

// Plain access by descriptor. The library's `reflect` would check each value again, and copy every infoset.

type Properties = Record<string, unknown>;

export function valueOf<T = unknown>(message: Message, { oneof, localName }: DescField): T {
  if (!oneof) return (message as Properties)[localName] as T;
  const choice = (message as Properties)[oneof.localName] as { case?: string; value?: T };
  return (choice.case === localName ? choice.value : undefined) as T;
}

export function setValue(message: Message, { oneof, localName }: DescField, value: unknown): void {
  if (oneof) (message as Properties)[oneof.localName] = { case: localName, value };
  else (message as Properties)[localName] = value;
}
