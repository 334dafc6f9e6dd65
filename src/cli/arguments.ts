import { create } from '@bufbuild/protobuf';
import { type Timestamp, timestampFromMs, TimestampSchema } from '@bufbuild/protobuf/wkt';
import { InvalidArgumentError } from 'commander';
import { parseDate } from '../schema/dates.js';
import { DURATION_UNITS } from './output/text.js';

// Parsers for commander's options and arguments. It names the flag and the value in front of their messages.

export function wholeNumber(min = 0, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^-?\d+$/.test(text) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** A receipt number or the like. */
export function uint64(text: string): bigint {
  if (/^\d+$/.test(text) && BigInt(text) < 2n ** 64n) return BigInt(text);
  throw new InvalidArgumentError('Give a whole number that is not negative.');
}

/** Bytes. `KiB`, `MiB` and so on, or `K`, `M`, count in 1,024s; `KB`, `MB` in 1,000s. */
export function size(text: string): number {
  const [, digits, prefix = '', suffix] = /^(\d+(?:\.\d+)?) ?([kmgt])?(ib|b)?$/.exec(text.toLowerCase()) ?? [];
  const power = prefix === '' ? 0 : 'kmgt'.indexOf(prefix) + 1;
  const bytes = Math.round(Number(digits) * (suffix === 'b' ? 1000 : 1024) ** power);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError('Give a size such as 4096, 64KiB or 1.5GiB.');
}

/** Milliseconds. A bare number is seconds, and a configuration file's `5 min` is understood too. */
export function duration(text: string): number {
  const spelled = /^[\d.]+$/.test(text) ? `${text}s` : text.replace('min', 'm');
  let ms = 0;
  const rest = spelled.replace(/(\d+(?:\.\d+)?|\.\d+) ?(ms|[dhms])/gy, (_part, count: string, unit: string) => {
    ms += Number(count) * DURATION_UNITS[unit as keyof typeof DURATION_UNITS];
    return '';
  });
  if (text !== '' && rest === '' && ms <= Number.MAX_SAFE_INTEGER) return Math.round(ms);
  throw new InvalidArgumentError('Give seconds, or a time such as 500ms, 90s, 1h30m or 7d.');
}

/** A date, or a time with a unit that counts back from now. A bare number could be either, and is refused. */
export function moment(text: string): Timestamp {
  const date = parseDate(text);
  if (date) return create(TimestampSchema, { seconds: BigInt(date.seconds), nanos: date.nanos });
  if (/^([\d.]+ ?(ms|min|[dhms]))+$/.test(text)) return timestampFromMs(Math.max(Date.now() - duration(text), 0));
  throw new InvalidArgumentError('Give a date such as 2030-01-31 or 2030-01-31T12:00Z, or an age such as 90m or 7d.');
}

/** An unset shell variable must not count as leaving an option out, which may widen what a command does. */
export function notEmpty(text: string): string {
  if (text !== '') return text;
  throw new InvalidArgumentError('It cannot be empty.');
}

export function onOrOff(text: string): boolean {
  if (/^(on|true|yes)$/i.test(text)) return true;
  if (/^(off|false|no)$/i.test(text)) return false;
  throw new InvalidArgumentError('Give on or off.');
}

/** For an option that may be given several times, or a variadic argument. */
export function repeated<T = string>(parse = (text: string) => text as T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** For `--filter`. If the last of two won, a command would act on events that the first was meant to spare. */
export function oneFilter(text: string, earlier?: string): string {
  if (earlier === undefined) return text;
  throw new InvalidArgumentError('Give --filter once, and join conditions with "and" or "or".');
}

/** For `--header NAME=VALUE`, which may be given several times. */
export function header(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const split = text.indexOf('=');
  if (split < 1) throw new InvalidArgumentError('Write it as NAME=VALUE.');
  return { ...earlier, [text.slice(0, split)]: text.slice(split + 1) };
}
