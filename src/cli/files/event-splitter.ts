import { quote } from '../../base/errors.js';
import { LIMITS, MiB } from '../../base/limits.js';

/** Where an event starts. */
export interface EventPlace {
  readonly line: number;
  readonly column: number;
  /** From 1, if the file is an array. */
  readonly element?: number;
}

export interface EventText extends EventPlace {
  readonly text: string;
}

/** A fault in how a file's events are put together. */
export class SplitFault extends Error {}

/** What may come next outside an event. */
type Expecting = 'anything' | 'object' | 'element' | 'comma' | 'nothing';

const [QUOTE, BACKSLASH, COMMA, COLON, LF, CR] = [...'"\\,:\n\r'].map((character) => character.charCodeAt(0));
const [OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [...'{}[]'].map((character) => character.charCodeAt(0));
const FORMS = 'An event file is JSON: one object a line, one array of objects, or one object.';

/**
 * Finds the objects in a stream of JSON Lines or in one array, holding no more than one of them. It only matches quotes
 * and brackets; a JSON parser judges each object. One that is plainly broken is cut off there, so that a missing brace
 * does not swallow the rest of the stream.
 */
export class EventSplitter {
  private expecting: Expecting = 'anything';
  private elements = 0;
  private line = 1;
  private column = 0;
  private afterReturn = false;

  // The event that is being gathered.
  private start: EventPlace | undefined;
  private gathered = '';
  private readonly open: number[] = [];
  private values = 0;
  private inString = false;
  private escaped = false;
  private previous = 0;

  /** The start of the unfinished event, or else the last character read. */
  get place(): EventPlace {
    return this.start ?? { line: this.line, column: Math.max(this.column, 1) };
  }

  /** The next character to be read. */
  get position(): EventPlace {
    return { line: this.line, column: this.column + 1, element: this.start?.element };
  }

  *push(chunk: string): Generator<EventText> {
    let from = 0;
    for (let at = 0; at < chunk.length; at++) {
      const code = chunk.charCodeAt(at);
      this.advance(code);
      if (!this.start) {
        if (!this.between(code, chunk, at)) continue;
        from = at;
      }
      if (this.within(code)) yield this.cut(chunk.slice(from, at + 1));
    }
    if (this.start) this.gather(chunk.slice(from));
  }

  *end(): Generator<EventText> {
    if (this.start) yield this.cut('');
    if (this.expecting === 'element' || this.expecting === 'comma') {
      throw new SplitFault('The file ends before its array is closed with "]". It may have been cut short.');
    }
  }

  private advance(code: number): void {
    if (code === CR || code === LF) {
      if (code === CR || !this.afterReturn) this.line++;
      this.column = 0;
    } else if (code < 0xdc00 || code > 0xdfff) this.column++;
    this.afterReturn = code === CR;
  }

  /** Takes a character outside any event, and tells whether one starts with it. */
  private between(code: number, chunk: string, at: number): boolean {
    const { expecting, line, column } = this;
    // White space here includes a byte order mark, which joining files leaves in the middle.
    if (/\s/.test(chunk[at])) return false;
    if (code === OPEN_BRACE && expecting !== 'comma' && expecting !== 'nothing') {
      this.start = { line, column, element: expecting === 'element' ? ++this.elements : undefined };
      this.expecting = expecting === 'element' ? 'comma' : 'object';
      return true;
    }
    if (code === OPEN_BRACKET && expecting === 'anything') this.expecting = 'element';
    else if (code === COMMA && expecting === 'comma') this.expecting = 'element';
    else if (code === CLOSE_BRACKET && (expecting === 'element' || expecting === 'comma')) this.expecting = 'nothing';
    else throw new SplitFault(this.misplaced(quote(/[^\r\n]{1,20}/uy.exec(chunk.slice(at, at + 40))![0])));
    return false;
  }

  private misplaced(found: string): string {
    if (this.expecting === 'comma') return `Expected "," or "]" after element ${this.elements}, but found ${found}.`;
    if (this.expecting === 'nothing') return `Found ${found} after the end of the array. ${FORMS}`;
    const what = this.expecting === 'element' ? `element ${this.elements + 1}` : 'an event';
    return `Expected "{" to start ${what}, but found ${found}. ${FORMS}`;
  }

  /** Takes a character of an event, and tells whether it is the last. */
  private within(code: number): boolean {
    const { open, previous } = this;
    if (this.inString) {
      if (this.escaped) this.escaped = false;
      else if (code === BACKSLASH) this.escaped = true;
      else if (code === QUOTE) this.inString = false;
      return code === LF || code === CR;
    }
    if (code <= 0x20) return false;
    this.previous = code;
    if (code === QUOTE) this.inString = true;
    else if (code === COMMA && ++this.values > LIMITS.eventTextValues) {
      throw new SplitFault(`The event has more than ${LIMITS.eventTextValues} values.`);
    } else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) {
      return open.pop() !== (code === CLOSE_BRACE ? OPEN_BRACE : OPEN_BRACKET) || open.length === 0;
    } else if (code === OPEN_BRACE || code === OPEN_BRACKET) {
      const fits = open.at(-1) === OPEN_BRACE ? previous === COLON : previous === COMMA || previous === OPEN_BRACKET;
      if (!fits && open.length > 0) return true;
      if (open.push(code) > LIMITS.eventTextDepth) {
        throw new SplitFault(`The event is nested more than ${LIMITS.eventTextDepth} levels deep.`);
      }
    }
    return false;
  }

  private gather(text: string): void {
    this.gathered += text;
    if (this.gathered.length <= LIMITS.eventTextBytes) return;
    throw new SplitFault(`The text of the event is longer than ${LIMITS.eventTextBytes / MiB} MiB.`);
  }

  private cut(rest: string): EventText {
    this.gather(rest);
    const event = { ...this.start!, text: this.gathered };
    [this.start, this.gathered, this.values, this.inString, this.escaped] = [undefined, '', 0, false, false];
    this.open.length = 0;
    return event;
  }
}
