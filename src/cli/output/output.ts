import { type DescMessage, type MessageShape, toJson } from '@bufbuild/protobuf';
import type { Writable } from 'node:stream';
import { type Cell, cellText, jsonText, printable, tableLines } from './text.js';

/** Labels, each with how to read its value from an item. */
export type Columns<Item> = Record<string, (item: Item) => Cell>;

/** Thrown when nobody reads the output any more, as after `| head`. The command then ends quietly. */
export class OutputClosed extends Error {}

/** A command's standard output: for people, or with `--json` one object a line. Await each call. */
export class Output {
  constructor(
    private readonly stream: Writable,
    private readonly wantsJson: () => boolean,
  ) {
    // The callback of the write that failed reports it.
    stream.on('error', () => undefined);
  }

  /** Writes as it is, for files such as exports. Resolves once the system has taken it. */
  write(data: string | Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.stream.write(data, (error?: NodeJS.ErrnoException | null) => {
        if (!error) resolve();
        else reject(error.code === 'EPIPE' || error.code === 'ERR_STREAM_DESTROYED' ? new OutputClosed() : error);
      });
    });
  }

  /** Lines for people, with control characters escaped. */
  lines(lines: readonly string[]): Promise<void> {
    return this.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  /** One line of JSON, with or without `--json`. */
  json(value: unknown): Promise<void> {
    return this.write(`${jsonText(value)}\n`);
  }

  /** What a command did: a sentence, or the object. */
  result(sentence: string, value: object): Promise<void> {
    return this.wantsJson() ? this.json(value) : this.lines(sentence.split('\n'));
  }

  /** A table, or `empty` if there are no items. Give the items' schema, or a function that makes their JSON. */
  async table<Item>(
    form: JsonForm<Item>,
    items: AsyncIterable<Item> | Iterable<Item>,
    columns: Columns<Item>,
    empty = 'None.',
  ): Promise<void> {
    const rows: Cell[][] = [];
    for await (const item of items) {
      if (this.wantsJson()) await this.json(jsonOf(form, item));
      else rows.push(Object.values(columns).map((read) => read(item)));
    }
    if (!this.wantsJson()) await this.lines(rows.length > 0 ? tableLines(Object.keys(columns), rows) : [empty]);
  }

  /** One item, a label and a value on each line. An undefined value leaves its line out. */
  detail<Item>(form: JsonForm<Item>, item: Item, values: Record<string, Cell>): Promise<void> {
    if (this.wantsJson()) return this.json(jsonOf(form, item));
    const shown = Object.entries(values).filter(([, value]) => value !== undefined);
    const width = Math.max(...shown.map(([label]) => label.length)) + 3;
    return this.lines(shown.map(([label, value]) => `${label}:`.padEnd(width) + cellText(value)));
  }
}

type JsonForm<Item> = DescMessage | ((item: Item) => unknown);

function jsonOf<Item>(form: JsonForm<Item>, item: Item): unknown {
  return typeof form === 'function' ? form(item) : messageJson(form, item as MessageShape<DescMessage>);
}

/** A message for `--json`. Zeros are written out, so that a script need not know the defaults. */
export function messageJson<Schema extends DescMessage>(schema: Schema, message: MessageShape<Schema>): object {
  return toJson(schema, message, { alwaysEmitImplicit: true }) as object;
}
