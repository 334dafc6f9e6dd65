import {
  type Duration,
  durationMs,
  type Timestamp,
  timestampDate,
  timestampFromMs,
  timestampMs,
} from '@bufbuild/protobuf/wkt';
import type { Identity } from '../../gen/ts/waybill/v1/common_pb.js';

type Amount = number | bigint;

const WHOLE = new Intl.NumberFormat('en-US');
const SHORT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
export const TIME_UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
  ['ms', 1],
] as const;

/** Puts `shop-9` before `shop-10`. */
export const naturalOrder = new Intl.Collator('en', { numeric: true }).compare;

export const number = (amount: Amount = 0): string => WHOLE.format(amount);

/** Such as `12.3K`. */
export const short = (amount: number): string => SHORT.format(Math.round(amount * 10) / 10);

export const rate = (perSecond: number | undefined): string =>
  perSecond === undefined ? '–' : `${short(perSecond)}/s`;

export const counted = (count: Amount, noun: string): string =>
  `${number(count)} ${noun}${Number(count) === 1 ? '' : 's'}`;

export function size(bytes: Amount): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(Number(bytes), 1)) / 10), 4);
  return `${Number((Number(bytes) / 1024 ** power).toFixed(1))} ${SIZE_UNITS[power]}`;
}

/** For a setting, which must not be rounded. */
export function exactSize(bytes: bigint): string {
  const power = [4, 3, 2, 1].find((each) => bytes % 1024n ** BigInt(each) === 0n) ?? 0;
  return `${number(bytes / 1024n ** BigInt(power))} ${SIZE_UNITS[power]}`;
}

export const msOf = (time: Duration | undefined): number => (time ? durationMs(time) : 0);

/** In its largest unit, such as `12 min` or `1.5 h`. */
export function span(ms: number): string {
  const [unit, unitMs] = TIME_UNITS.find(([, length]) => ms >= length) ?? ['ms', 1];
  return `${Number((ms / unitMs).toFixed(ms < 10 * unitMs ? 1 : 0))} ${unit}`;
}

/** Rounded, for an age. Empty if it is unset or zero. */
export const duration = (time: Duration | undefined): string => (msOf(time) > 0 ? span(msOf(time)) : '');

/** For a setting, which must not be rounded: `10 d 12 h`. Empty if it is unset or zero. */
export function exactDuration(time: Duration | undefined): string {
  const counts = TIME_UNITS.map(([, unitMs], index) =>
    Math.floor((msOf(time) % (TIME_UNITS[index - 1]?.[1] ?? Infinity)) / unitMs),
  );
  return TIME_UNITS.flatMap(([unit], index) => (counts[index] > 0 ? `${counts[index]} ${unit}` : [])).join(' ');
}

/** In the operator's time zone, and with its date unless that is today. */
export function moment(time: Timestamp | undefined): string {
  if (!time) return '';
  const date = timestampDate(time);
  const clock = date.toLocaleTimeString('en-GB');
  return date.toDateString() === new Date().toDateString() ? clock : `${date.toLocaleDateString('sv')} ${clock}`;
}

export const momentOfMs = (timeMs: number): string => moment(timestampFromMs(timeMs));

export const exactMoment = (time: Timestamp | undefined): string =>
  time ? `${moment(time)}.${String(timestampMs(time) % 1000).padStart(3, '0')}` : '';

export const who = (identity: Identity | undefined): string => identity?.user || 'anonymous';

/** A value of a generated enum in words: `DEAD_LETTER` is "Dead letter". */
export function words(names: Record<number, string>, value: number): string {
  const name = names[value] ?? String(value);
  return name[0] + name.slice(1).toLowerCase().replaceAll('_', ' ');
}

export const cut = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length)}…` : text;
