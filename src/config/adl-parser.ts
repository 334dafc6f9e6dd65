import { create, type Message } from '@bufbuild/protobuf';
import {
  type BrokerConfiguration,
  BrokerConfigurationSchema,
  type Configuration,
  ConfigurationSchema,
} from '../../gen/ts/waybill/v1/config_pb.js';
import {
  type Field,
  FieldSchema,
  FieldType,
  type MapValue,
  MapValueSchema,
} from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote } from '../base/errors.js';
import { TimeSlice } from '../base/time-slice.js';
import { systemScheduler } from '../base/scheduler.js';
import { Block, innerBlock, type Member, SERVER_MEMBERS, setValue, valueOf } from './block.js';
import { FIELD_TYPES, readDeclarator, readDimensions } from './declarations.js';
import { Abandoned, Lexer, type Token } from './lexer.js';
import type { Source } from './source.js';
import { foldCase, isDocument, name, oneOf } from './values.js';

const ROOT = Block.of(ConfigurationSchema);
const BROKER = Block.of(BrokerConfigurationSchema);
const STRUCT = Block.of(FieldSchema);

/** Reads ADL. After an error it notes it in the source, and goes on with the next statement. */
export async function parseAdl(source: Source): Promise<Configuration> {
  return new AdlParser(source).file();
}

class AdlParser {
  private readonly lexer: Lexer;
  private readonly slice = new TimeSlice(systemScheduler);
  private readonly configuration = create(ConfigurationSchema);

  constructor(private readonly source: Source) {
    this.lexer = new Lexer(source);
  }

  async file(): Promise<Configuration> {
    const { lexer } = this;
    while (!lexer.ended) {
      lexer.depth = 0;
      if (lexer.sees('}')) this.source.error(lexer.take().offset, 'This "}" closes nothing.');
      else await this.recovering((word) => this.topStatement(word));
    }
    return this.configuration;
  }

  /** Reads one statement, and passes over the rest of it if it fails. Tells whether it went well. */
  private async recovering(statement: (word: Token) => Promise<void> | void): Promise<boolean> {
    const { lexer } = this;
    const { depth, token: first } = lexer;
    if (lexer.accept(';')) return true;
    if (this.slice.due) await this.slice.rest();
    try {
      lexer.count();
      if (first.kind !== 'word') lexer.unexpected('a keyword');
      await statement(lexer.take());
      return true;
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
      while (!lexer.ended && lexer.depth >= depth) {
        const atNextLine = lexer.token !== first && lexer.token.startsLine && !lexer.sees('{');
        if (lexer.depth === depth && (lexer.accept(';') || lexer.sees('}') || atNextLine)) break;
        if (this.slice.due) await this.slice.rest();
        const closes = lexer.sees('}');
        lexer.take();
        if (closes && lexer.depth === depth && !lexer.sees(';') && !/^(struct|map)$/i.test(first.text)) break;
      }
      return false;
    }
  }

  private async topStatement(word: Token): Promise<void> {
    const { lexer, configuration } = this;
    const keyword = foldCase(word.text);
    if (keyword === 'fileversion') return this.fileVersion();
    const ofServer = ROOT.statement(keyword);
    if (ofServer && SERVER_MEMBERS.includes(ofServer)) return this.member(ofServer, configuration, word);
    if (keyword === 'broker' && lexer.sees('{')) return this.body(BROKER, this.unnamedBroker(word), word);
    if (keyword === 'broker') return this.member(ROOT.statement('brokers')!, configuration, word);
    const member = BROKER.statement(keyword);
    if (member && !member.notation) return this.member(member, this.unnamedBroker(word), word);
    const blocks = [...BROKER.statements.filter(({ notation }) => !notation), ...SERVER_MEMBERS].map(
      (it) => it.keyword,
    );
    lexer.fail(word.offset, `Expected ${oneOf([...blocks, 'broker'])}, but found ${quote(word.text)}.`);
  }

  private unnamedBroker({ offset }: Token): BrokerConfiguration {
    return (this.configuration.broker ??= this.source.place(create(BrokerConfigurationSchema), offset));
  }

  private fileVersion(): void {
    const { lexer } = this;
    lexer.expect('=');
    if (!/^1(\.0+)?$/.test(lexer.token.text)) lexer.unexpected('1.0, the only file version that this Waybill reads');
    lexer.take();
    lexer.endStatement();
  }

  private async body(block: Block, message: Message, opener: Token): Promise<void> {
    const { lexer, source } = this;
    lexer.expect('{');
    const { depth } = lexer;
    const inline = block.inline?.field;
    if (inline && !valueOf(message, inline))
      setValue(message, inline, source.place(create(inline.message!), opener.offset));
    while (!lexer.accept('}')) {
      if (lexer.ended || this.seesOuterBlock(block)) {
        source.error(opener.offset, `This ${opener.text} block is never closed with "}".`);
        source.damage(message);
        lexer.depth = depth - 1;
        return;
      }
      const errors = source.errorCount;
      const understood = await this.recovering((word) => this.statement(block, message, word));
      if (!understood || source.errorCount > errors) source.damage(message);
    }
  }

  /** A line that starts an event type or a group, inside something else, means that a brace was forgotten. */
  private seesOuterBlock(block: Block): boolean {
    const { kind, text, startsLine } = this.lexer.token;
    if (kind !== 'word' || !startsLine || block.statement(text)) return false;
    return text === 'broker' || (block !== BROKER && BROKER.statement(text)?.field.fieldKind === 'list');
  }

  private statement(block: Block, message: Message, word: Token): Promise<void> | void {
    const fieldType = block.declarations && FIELD_TYPES.get(word.text.toLowerCase());
    if (fieldType) return this.declaration(valueOf<Field[]>(message, block.declarations.field), fieldType, word);
    const member = block.statement(word.text);
    if (member) return this.member(member, message, word);
    const { inline } = block;
    const inlined = inline && innerBlock(inline).statement(word.text);
    if (inlined) return this.member(inlined, valueOf(message, inline.field), word);
    const declares = block.declarations && !this.lexer.sees('=') && !this.lexer.sees('{');
    const keywords = [...block.statements, ...(inline ? innerBlock(inline).statements : [])].map(
      ({ keyword }) => keyword,
    );
    const expected = declares ? `a field type (${oneOf([...FIELD_TYPES.keys()])})` : oneOf(keywords);
    return this.lexer.fail(word.offset, `Expected ${expected}, but found ${quote(word.text)}.`);
  }

  private async declaration(fields: Field[], type: FieldType, word: Token): Promise<void> {
    const { lexer } = this;
    const field = this.source.place(create(FieldSchema, { type }), word.offset);
    const bodyFirst = type === FieldType.STRUCT && lexer.sees('{');
    if (bodyFirst) await this.body(STRUCT, field, word);
    if (type === FieldType.MAP) field.mapValue = await this.mapValue(field, word, 1);
    readDimensions(lexer, field);
    readDeclarator(lexer, field);
    if (type === FieldType.STRUCT && !bodyFirst) await this.body(STRUCT, field, word);
    else lexer.endStatement();
    fields.push(field);
  }

  /** Reads the `<string, T>` of a map. */
  private async mapValue(field: Field, word: Token, depth: number): Promise<MapValue> {
    const { lexer } = this;
    lexer.count(lexer.depth + depth);
    const nextType = (): FieldType | undefined =>
      lexer.token.kind === 'word' ? FIELD_TYPES.get(lexer.token.text.toLowerCase()) : undefined;
    lexer.expect('<', '"<", as in map<string, int>');
    if (nextType() !== FieldType.STRING) lexer.unexpected('string, which the keys of a map always are');
    lexer.take();
    lexer.expect(',');
    const type = nextType() ?? lexer.unexpected(`the type of the values (${oneOf([...FIELD_TYPES.keys()])})`);
    lexer.take();
    const value = create(MapValueSchema, { type });
    if (type === FieldType.STRUCT) await this.body(STRUCT, field, word);
    if (type === FieldType.MAP) value.mapValue = await this.mapValue(field, word, depth + 1);
    readDimensions(lexer, value);
    lexer.expect('>');
    return value;
  }

  private member(member: Member, message: Message, word: Token): Promise<void> | void {
    if (member.field.fieldKind === 'map') return this.mapEntry(member, message, word);
    return member.notation ? this.property(member, message, word) : this.nestedBlock(member, message, word);
  }

  private property(member: Member, message: Message, word: Token): void {
    const { lexer } = this;
    const { field, notation } = member;
    if (isDocument(notation)) lexer.accept('=');
    else lexer.expect('=');
    const { offset } = lexer.token;
    setValue(message, field, field.fieldKind === 'list' ? this.list(member) : notation!.read(lexer));
    if (!this.source.state(message, field, offset)) this.source.error(word.offset, `${word.text} is given twice.`);
    if (!isDocument(notation)) lexer.endStatement();
  }

  private list({ notation }: Member): unknown[] {
    const { lexer } = this;
    const items: unknown[] = [];
    const offsets: number[] = [];
    lexer.expect('{', 'a list in braces, such as { a, b }');
    while (!lexer.accept('}')) {
      lexer.count();
      offsets.push(lexer.token.offset);
      items.push(notation!.read(lexer));
      if (!lexer.sees('}')) lexer.expect(',', '"," or "}"');
    }
    this.source.placeItems(items, offsets);
    return items;
  }

  private async mapEntry(member: Member, message: Message, word: Token): Promise<void> {
    const { lexer } = this;
    const { field, notation } = member;
    const entries = valueOf<Record<string, unknown>>(message, field);
    const key = name.read(lexer);
    if (Object.hasOwn(entries, key)) this.source.error(word.offset, `${word.text} ${quote(key)} is given twice.`);
    this.source.state(message, field, word.offset);
    lexer.accept('=');
    const value = notation ? notation.read(lexer) : create(field.message!);
    if (!notation) await this.body(innerBlock(member), value as Message, word);
    else if (!isDocument(notation)) lexer.endStatement();
    Object.defineProperty(entries, key, { value, enumerable: true, writable: true, configurable: true });
  }

  private async nestedBlock(member: Member, parent: Message, word: Token): Promise<void> {
    const { lexer, source } = this;
    const block = innerBlock(member);
    const message = source.place(create(block.schema), word.offset);
    if (block.label) {
      source.state(message, block.label.field, lexer.token.offset);
      setValue(message, block.label.field, block.label.notation!.read(lexer));
    } else lexer.accept('=');
    // An event type must have its braces: without fields it would lose those that it has.
    if (!block.label || block.declarations || !lexer.accept(';')) await this.body(block, message, word);
    if (member.field.fieldKind === 'list') valueOf<Message[]>(parent, member.field).push(message);
    else if (source.state(parent, member.field, word.offset)) setValue(parent, member.field, message);
    else source.error(word.offset, `${word.text} is given twice.`);
  }
}
