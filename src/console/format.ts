import { type Duration, durationMs, type Timestamp, timestampDate, timestampMs } from '@bufbuild/protobuf/wkt';
import type { Identity } from '../../gen/ts/waybill/v1/common_pb.js';

type Amount = number | bigint;

const WHOLE = new Intl.NumberFormat('en-US');
const SHORT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
const TIME_UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export const number = (amount: Amount = 0): string => WHOLE.format(amount);

/** Such as `12.3K`. */
export const short = (amount: number): string => SHORT.format(Math.round(amount * 10) / 10);

export const rate = (perSecond: number | undefined): string =>
  perSecond === undefined ? '–' : `${short(perSecond)}/s`;

export const counted = (count: Amount, noun: string): string =>
  `${number(count)} ${noun}${Number(count) === 1 ? '' : 's'}`;

export function size(bytes: Amount): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(Number(bytes), 1)) / 10), 4);
  return `${Number((Number(bytes) / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export const msOf = (time: Duration | undefined): number => (time ? durationMs(time) : 0);

/** In its largest unit, such as `12 min` or `1.5 h`. */
export function span(ms: number): string {
  const [unit, unitMs] = TIME_UNITS.find(([, length]) => ms >= length) ?? ['ms', 1];
  return `${Number((ms / unitMs).toFixed(ms < 10 * unitMs ? 1 : 0))} ${unit}`;
}

/** Empty if it is unset or zero. */
export const duration = (time: Duration | undefined): string => (msOf(time) > 0 ? span(msOf(time)) : '');

/** In the operator's time zone, and with its date unless that is today. */
export function moment(time: Timestamp | undefined): string {
  if (!time) return '';
  const date = timestampDate(time);
  const clock = date.toLocaleTimeString('en-GB');
  return date.toDateString() === new Date().toDateString() ? clock : `${date.toLocaleDateString('sv')} ${clock}`;
}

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
