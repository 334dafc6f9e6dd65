import { create, type DescField, isFieldSet, type Message } from '@bufbuild/protobuf';
import { type ConfigProblem, ConfigProblemSchema } from '../../gen/ts/waybill/v1/config_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { KiB, LIMITS } from '../base/limits.js';

/** An error travels in gRPC trailers, of which some clients take only 8 KiB, and its text is in them twice. */
const ERROR_TEXT_BYTES = 2 * KiB;

interface Place {
  readonly offset: number;
  /** Where the values of the properties that the file states begin. */
  properties?: Map<DescField, number>;
  /** Part of it did not parse, so what is missing from it proves nothing. */
  damaged?: boolean;
}

interface Finding {
  readonly offset: number | undefined;
  readonly message: string;
  readonly reason: string;
}

/** The text of a configuration file: where each message came from, what the file states, and what is wrong with it. */
export class Source {
  private readonly places = new Map<Message, Place>();
  private readonly listItems = new Map<unknown, number[]>();
  private readonly errors: Finding[] = [];
  /** By place and text, since a trial and the apply after it give the same warnings. */
  private readonly cautions = new Map<string, Finding>();

  constructor(
    readonly name: string,
    readonly text: string,
  ) {}

  /** Notes where a message begins, unless it began earlier. */
  place<M extends Message>(message: M, offset: number): M {
    if (!this.places.has(message)) this.places.set(message, { offset });
    return message;
  }

  /** Notes that the file gives a property a value. False if it did so before. */
  state(message: Message, field: DescField, offset: number): boolean {
    const place = this.places.get(this.place(message, offset))!;
    place.properties ??= new Map();
    if (place.properties.has(field)) return false;
    place.properties.set(field, offset);
    return true;
  }

  placeItems(list: unknown[], offsets: number[]): void {
    this.listItems.set(list, offsets);
  }

  /** Whether the file gives the property a value, be it zero. */
  states(message: Message, field: DescField): boolean {
    return isFieldSet(message, field) || this.places.get(message)?.properties?.has(field) === true;
  }

  damage(message: Message): void {
    const place = this.places.get(message);
    if (place) place.damaged = true;
  }

  isDamaged(message: Message): boolean {
    return this.places.get(message)?.damaged === true;
  }

  /** Where a property's value stands or, failing that, the message. */
  offsetOf(message: Message | undefined, field?: DescField): number | undefined {
    const place = message && this.places.get(message);
    return (field && place?.properties?.get(field)) ?? place?.offset;
  }

  offsetOfItem(list: unknown[], index: number): number | undefined {
    return this.listItems.get(list)?.[index];
  }

  error(offset: number | undefined, message: string, reason = 'INVALID_CONFIG'): void {
    if (!this.full) this.errors.push({ offset, message, reason });
  }

  warn(offset: number | undefined, message: string): void {
    if (this.cautions.size < LIMITS.configProblems)
      this.cautions.set(`${offset} ${message}`, { offset, message, reason: '' });
  }

  get errorCount(): number {
    return this.errors.length;
  }

  /** Whether it has as many errors as are reported. */
  get full(): boolean {
    return this.errors.length >= LIMITS.configProblems;
  }

  problems(): ConfigProblem[] {
    return this.locate(this.errors);
  }

  warnings(): ConfigProblem[] {
    return this.locate([...this.cautions.values()]);
  }

  /** Throws the errors, if there are any, as one. It lists as many as an RPC's error has room for. */
  refuseIfFaulty(reason: 'INVALID_CONFIG' | 'DEFINITIONS_CONFLICT', outcome = 'Nothing was changed'): void {
    const problems = this.problems();
    if (problems.length === 0) return;
    const lines = [`${outcome}, because of ${problems.length === 1 ? 'an error' : `${problems.length} errors`}:`];
    let room = ERROR_TEXT_BYTES;
    for (const problem of problems) {
      const line = describeProblem(this.name, problem);
      room -= encodeURI(line).length;
      if (room >= 0) lines.push(line);
      else if (lines.length === 1) lines.push(shortened(line));
      else break;
    }
    const unlisted = problems.length - (lines.length - 1);
    if (unlisted > 0) lines.push(`…and ${unlisted} more, which CheckConfig lists.`);
    const [{ line, column }] = problems;
    throw new WaybillError(reason, lines.join('\n'), { line: `${line}`, column: `${column}`, unlisted: `${unlisted}` });
  }

  /** Turns offsets into lines and columns, in one pass over the text however many there are. */
  private locate(findings: Finding[]): ConfigProblem[] {
    const { text } = this;
    let [at, line, column] = [0, 1, 1];
    const inOrder = findings.toSorted((a, b) => (a.offset ?? text.length + 1) - (b.offset ?? text.length + 1));
    return inOrder.map(({ offset, reason, ...finding }) => {
      const message = finding.message.replace(/\p{Cs}/gu, '\ufffd');
      if (offset === undefined) return create(ConfigProblemSchema, { message, reason });
      for (; at < offset; at++) {
        const code = text.charCodeAt(at);
        if (code === 0x0a || (code === 0x0d && text[at + 1] !== '\n')) [line, column] = [line + 1, 1];
        else if (code < 0xdc00 || code > 0xdfff) column++;
      }
      return create(ConfigProblemSchema, { line, column, message, reason });
    });
  }
}

/** A problem as compilers write one, which editors can jump to. */
export function describeProblem(fileName: string, { line, column, message, reason }: ConfigProblem): string {
  const name = /\p{C}/u.test(fileName) || fileName.length > 300 ? quote(fileName) : fileName || 'configuration';
  return `${name}${line > 0 ? `:${line}:${column}` : ''}: ${reason === '' ? 'warning: ' : ''}${message}`;
}

/** Cuts a line to a readable length, between two characters. */
export function shortened(line: string): string {
  return line.length > 200 ? `${line.slice(0, 200).replace(/\p{Cs}$/u, '')}…` : line;
}
