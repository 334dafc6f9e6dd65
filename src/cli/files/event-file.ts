import { WaybillError } from '../../base/errors.js';
import { JsonFault, parseEvent } from './event-parser.js';
import { type EventPlace, EventSplitter, SplitFault } from './event-splitter.js';
import { BadText, type Input, textOf } from './input.js';

export type { EventPlace };

export interface ReadOptions {
  readonly signal?: AbortSignal;
  /** Told how many bytes have been read. */
  readonly onProgress?: (bytes: number) => void;
}

/**
 * Reads JSON Lines, one array of objects or one object, as a stream. Every event before a fault is given out first.
 *
 * @param convert Makes what the caller needs of an event's fields, for instance with `Schema.encode`. A WaybillError
 *   that it throws gets the event's place in the file put in front.
 */
export async function* readEvents<T>(
  input: Input,
  convert: (fields: Record<string, unknown>, place: EventPlace) => T,
  options: ReadOptions = {},
): AsyncGenerator<T> {
  const splitter = new EventSplitter();
  function* converted(events: ReturnType<EventSplitter['push']>): Generator<T> {
    for (const event of events) {
      const place = { line: event.line, column: event.column, element: event.element };
      try {
        yield convert(parseEvent(event), place);
      } catch (error) {
        throw error instanceof JsonFault || error instanceof WaybillError ? placed(input.name, place, error) : error;
      }
    }
  }
  try {
    for await (const lines of textOf(counted(input.read(options.signal), options))) {
      for (const line of lines) yield* converted(splitter.push(line));
    }
    yield* converted(splitter.end());
  } catch (error) {
    if (error instanceof SplitFault) throw placed(input.name, splitter.place, error);
    throw error instanceof BadText ? placed(input.name, splitter.position, error) : error;
  }
}

/** An error about one event, with where it stands in its file. */
export function placed(file: string, { line, element }: EventPlace, error: Error): WaybillError {
  const { reason, metadata } =
    error instanceof WaybillError ? error : { reason: 'INVALID_EVENT' as const, metadata: {} };
  const where = `${file}, line ${line}${element ? `, element ${element}` : ''}`;
  const facts = { ...metadata, file, line: `${line}`, ...(element && { element: `${element}` }) };
  return new WaybillError(reason, `${where}: ${error.message}`, facts);
}

async function* counted(chunks: AsyncIterable<Buffer>, { onProgress }: ReadOptions): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of chunks) {
    yield chunk;
    onProgress?.((bytes += chunk.length));
  }
}
