import { quote } from '../errors.js';
import { Fault } from './fault.js';

/** The years 1 to 9999, which is what a protobuf Timestamp may hold. */
export const FIRST_SECOND = -62_135_596_800;
export const LAST_SECOND = 253_402_300_799;

export interface Instant {
  readonly seconds: number;
  readonly nanos: number;
}

const DAY = /(\d{4})([-/])(\d\d?)\2(\d\d?)/;
const TIME = /(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?/;
const ZONE = /Z|UTC|GMT|([-+])(\d\d)(?::?(\d\d))?/;
const DATE = new RegExp(`^${DAY.source}(?:[T ]${TIME.source} ?(?:${ZONE.source})?)?$`, 'i');
const YEAR_LAST = /^\d\d?[-/.]\d\d?[-/.]\d{2,4}\b/;

/** Days in 400 years, after which the calendar repeats. Date.UTC takes the years below 100 for the 1900s. */
const CYCLE_DAYS = 146_097;

/** Reads RFC 3339, or year first with `-` or `/` and an optional time, in UTC unless it names a zone. */
export function parseDate(text: string): Instant | undefined {
  const parts = DATE.exec(text);
  if (!parts) return undefined;
  const part = (index: number): number => (parts[index] === undefined ? 0 : +parts[index]);
  const [year, month, day] = [part(1) + 400, part(3), part(4)];
  const midnightMs = Date.UTC(year, month - 1, day);
  if (month < 1 || month > 12 || day < 1 || (day > 28 && midnightMs >= Date.UTC(year, month, 1))) return undefined;
  // A leap second, 60, counts as the first of the next minute.
  if (part(5) > 23 || part(6) > 59 || part(7) > 60 || part(10) > 23 || part(11) > 59) return undefined;
  const offset = (parts[9] === '-' ? -60 : 60) * (part(10) * 60 + part(11));
  return {
    seconds: midnightMs / 1000 - CYCLE_DAYS * 86_400 + part(5) * 3600 + part(6) * 60 + part(7) - offset,
    nanos: parts[8] ? +parts[8].slice(0, 9).padEnd(9, '0') : 0,
  };
}

/** Says why `parseDate` did not take a text. */
export function dateFault(text: string): Fault {
  const is = `is ${quote(text)}, which`;
  if (YEAR_LAST.test(text)) return new Fault(`${is} is ambiguous: day or month first? Write it as in 2001-02-28`);
  if (DATE.test(text)) return new Fault(`${is} names a day or a time that does not exist`);
  return new Fault(`${is} is not a date. Write it as in 2001-02-28T13:45:00Z, or give epoch milliseconds`);
}

export function instantOfMs(ms: number): Instant {
  const seconds = Math.floor(ms / 1000);
  return { seconds, nanos: (ms - seconds * 1000) * 1e6 };
}

export function isInRange({ seconds }: Instant): boolean {
  return seconds >= FIRST_SECOND && seconds <= LAST_SECOND;
}

/** RFC 3339 in UTC, with as many of 0, 3, 6 or 9 decimals as it needs. */
export function formatDate({ seconds, nanos }: Instant): string {
  const whole = new Date(seconds * 1000).toISOString().slice(0, 19);
  if (nanos === 0) return `${whole}Z`;
  const digits = nanos % 1e6 === 0 ? 3 : nanos % 1e3 === 0 ? 6 : 9;
  return `${whole}.${String(1e9 + nanos).slice(1, 1 + digits)}Z`;
}
