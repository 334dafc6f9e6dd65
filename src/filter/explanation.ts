import { quote } from '../base/errors.js';
import { compile } from './compiler.js';
import { formatterOf } from './conversions.js';
import { describeJson } from './json.js';
import type { Source } from './source.js';
import type { Subject } from './subject.js';
import { conjunctsOf, type Reading, type Term } from './term.js';
import { Fault } from './value.js';

export interface Explanation {
  matched: boolean;
  /** The first term of the top-level `and` that was false or failed, as it was written. */
  term?: string;
  /** The run-time error, if there was one, and the values of the fields in that term. */
  detail?: string;
}

const VALUES_SHOWN = 10;

export function explain(source: Source, condition: Term, subject: Subject): Explanation {
  for (const term of conjunctsOf(condition)) {
    const outcome = attempt(() => compile(term)(subject));
    if (outcome === true) continue;
    const readings = new Map(readingsIn(term).map((reading) => [source.slice(reading.span), reading]));
    const facts = [...readings].slice(0, VALUES_SHOWN).map(([text, reading]) => `${text} ${state(reading, subject)}`);
    if (readings.size > VALUES_SHOWN) facts.push(`and ${readings.size - VALUES_SHOWN} more`);
    const parts = [outcome instanceof Fault ? outcome.message : '', facts.join(', ')];
    const detail = parts.filter((part) => part !== '').join(': ') || 'it is false for every event';
    return { matched: false, term: source.slice(term.span), detail };
  }
  return { matched: true };
}

function attempt<T>(action: () => T): T | Fault {
  try {
    return action();
  } catch (error) {
    if (error instanceof Fault) return error;
    throw error;
  }
}

function readingsIn(term: Term): Reading[] {
  if (term.kind === 'constant') return [];
  return term.kind === 'reading' ? [term] : term.args.flatMap(readingsIn);
}

function state(reading: Reading, subject: Subject): string {
  const value = attempt(() => (reading.json ?? reading.read)(subject));
  if (value instanceof Fault) return 'does not exist';
  if (reading.json || value === undefined) return describeJson(value);
  const text = formatterOf(reading)(value);
  const shown = reading.type === 'string' || reading.type === 'char' ? quote(text) : text;
  return reading.isSet?.(subject) === false ? `is unset and reads as ${shown}` : `is ${shown}`;
}
