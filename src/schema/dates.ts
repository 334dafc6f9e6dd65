import { quote } from '../base/errors.js';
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

/** By the number of decimals. */
const NANOS_PER_UNIT = [1e9, 1e8, 1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1];
const DAY_SECONDS = 86_400;
/** Days in 400 years, after which the calendar repeats. Date.UTC takes the years below 100 for the 1900s. */
const CYCLE_DAYS = 146_097;

/** Reads RFC 3339, or year first with `-` or `/` and an optional time, in UTC unless it names a zone. */
export function parseDate(text: string): Instant | undefined {
  const parts = DATE.exec(text);
  if (!parts) return undefined;
  const year = digits(parts[1]) + 400;
  const month = digits(parts[3]);
  const day = digits(parts[4]);
  const midnightMs = Date.UTC(year, month - 1, day);
  if (month < 1 || month > 12 || day < 1 || (day > 28 && midnightMs >= Date.UTC(year, month, 1))) return undefined;
  const time = secondsOf(parts[5], parts[6], parts[7]);
  const offset = secondsOf(parts[10], parts[11]) * (parts[9] === '-' ? -1 : 1);
  const seconds = midnightMs / 1000 - CYCLE_DAYS * DAY_SECONDS + time - offset;
  const fraction = parts[8]?.slice(0, 9) ?? '';
  return Number.isNaN(seconds) ? undefined : { seconds, nanos: digits(fraction) * NANOS_PER_UNIT[fraction.length] };
}

/** NaN for a time that does not exist. A leap second, 60, counts as the first of the next minute. */
function secondsOf(hourText?: string, minuteText?: string, secondText?: string): number {
  const hour = digits(hourText);
  const minute = digits(minuteText);
  const second = digits(secondText);
  return hour > 23 || minute > 59 || second > 60 ? NaN : hour * 3600 + minute * 60 + second;
}

/** Cheaper than Number(), which matters at nine numbers to a date. */
function digits(text = ''): number {
  let value = 0;
  for (let index = 0; index < text.length; index++) value = value * 10 + text.charCodeAt(index) - 48;
  return value;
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

/** Formatting a Date costs as much as decoding the rest of an event, and events mostly come from the same day. */
let lastDay = { day: NaN, text: '' };

/** RFC 3339 in UTC, with as many of 0, 3, 6 or 9 decimals as it needs. */
export function formatDate({ seconds, nanos }: Instant): string {
  const day = Math.floor(seconds / DAY_SECONDS);
  if (day !== lastDay.day) lastDay = { day, text: new Date(day * DAY_SECONDS * 1000).toISOString().slice(0, 11) };
  const time = seconds - day * DAY_SECONDS;
  const whole = `${lastDay.text}${twoDigits(time / 3600)}:${twoDigits((time / 60) % 60)}:${twoDigits(time % 60)}`;
  if (nanos === 0) return `${whole}Z`;
  const decimals = nanos % 1e6 === 0 ? 3 : nanos % 1e3 === 0 ? 6 : 9;
  return `${whole}.${String(nanos / NANOS_PER_UNIT[decimals]).padStart(decimals, '0')}Z`;
}

function twoDigits(value: number): string {
  return value < 10 ? `0${value | 0}` : `${value | 0}`;
}
