import { type Duration, durationFromMs, type Timestamp, timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { quote, WaybillError } from '../base/errors.js';
import { api } from './api.js';
import { TIME_UNITS } from './format.js';

// Spans and times as an operator types them. Each function takes the label of the input, for its refusal.

const SPAN_PART = /(\d+(?:\.\d+)?)\s*(ms|min|m|d|h|s)\s*/gi;
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)\s*(Z|[-+]\d\d:\d\d)?)?$/;

/** Such as `90 s` or `1d 12h`. Unset if the text is empty. */
export function parseSpan(label: string, text: string): Duration | undefined {
  if (text.trim() === '') return undefined;
  const ms = spanMs(text);
  if (ms !== undefined) return durationFromMs(ms);
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `${label}: ${quote(text)} is not a span, such as 30 s, 5 min, 2 h or 7 d.`,
  );
}

/** A span before `now`, or a date and time, which without a zone is the operator's. Unset if the text is empty. */
export function parsePast(label: string, text: string, now: Timestamp): Timestamp | undefined {
  if (text.trim() === '') return undefined;
  const [, day, clock = '00:00', zone = ''] = DATE.exec(text.trim()) ?? [];
  // `Date` would take the 30th of February for a day in March.
  const exists = day && new Date(day).toJSON()?.startsWith(day);
  const ms = exists ? Date.parse(`${day}T${clock}${zone}`) : timestampMs(now) - (spanMs(text) ?? NaN);
  if (!Number.isNaN(ms)) return timestampFromMs(ms);
  const message = `${label}: ${quote(text)} is neither a span, such as 2 h, nor a time, such as 2026-03-01 14:30.`;
  throw new WaybillError('INVALID_ARGUMENT', message);
}

/** The operator's own clock may be wrong. */
export async function serverTime(options: Parameters<typeof api.brokers.getBrokerStats>[1]): Promise<Timestamp> {
  return (await api.brokers.getBrokerStats({}, options)).stats!.readTime!;
}

function spanMs(text: string): number | undefined {
  if (text.trim().replace(SPAN_PART, '') !== '') return undefined;
  const unitMs = (unit: string): number => TIME_UNITS.find(([name]) => name === (unit === 'm' ? 'min' : unit))![1];
  const parts = [...text.matchAll(SPAN_PART)].map(([, count, unit]) => Number(count) * unitMs(unit.toLowerCase()));
  return Math.round(parts.reduce((sum, part) => sum + part));
}
