import { quote, WaybillError } from '../base/errors.js';

/** A stretch of a filter's text, as string offsets with the end excluded. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

const CONTEXT_CHARACTERS = 30;

/** A filter's text, and the errors that point into it. */
export class Source {
  constructor(readonly text: string) {}

  slice(span: Span): string {
    return this.text.slice(span.start, span.end);
  }

  quote(span: Span): string {
    return quote(this.slice(span));
  }

  /** Columns count characters from 1, through any line breaks. */
  error(at: Pick<Span, 'start'>, problem: string): WaybillError {
    const column = String([...this.text.slice(0, at.start)].length + 1);
    const rest = this.text.slice(at.start, at.start + CONTEXT_CHARACTERS);
    const place = rest === '' ? 'its end' : `near ${quote(rest)}`;
    return new WaybillError('INVALID_FILTER', `Invalid filter at column ${column} (${place}): ${problem}`, { column });
  }
}
