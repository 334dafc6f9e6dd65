import { type Duration, durationMs, type Timestamp, timestampDate } from '@bufbuild/protobuf/wkt';
import stringWidth from 'string-width';

/** A value in a table or a detail view. */
export type Cell = string | number | bigint | boolean | readonly string[] | Timestamp | Duration | undefined;

/** Control characters, and those that break lines or reverse the text around them. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Text that cannot drive a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** JSON on one line, safe for a terminal too. A bigint becomes a string. */
export function jsonText(value: unknown): string {
  return printable(JSON.stringify(value, (_key, item: unknown) => (typeof item === 'bigint' ? String(item) : item)));
}

export function cellText(cell: Cell): string {
  if (cell === undefined || cell === '') return '-';
  if (typeof cell === 'boolean') return cell ? 'yes' : 'no';
  if (typeof cell !== 'object') return printable(String(cell));
  if (!('$typeName' in cell)) return cellText(cell.join(', '));
  if (cell.$typeName === 'google.protobuf.Duration') return formatDuration(durationMs(cell));
  return timestampDate(cell).toISOString().replace(/\.\d+/, '');
}

/** A heading and rows in columns. A column of numbers is set to the right. */
export function tableLines(labels: readonly string[], rows: readonly Cell[][]): string[] {
  const texts = [labels.map((label) => label.toUpperCase()), ...rows.map((row) => row.map(cellText))];
  const columns = labels.map((_label, i) => ({
    width: texts.reduce((width, row) => Math.max(width, widthOf(row[i])), 0),
    numeric: rows.some((row) => typeof row[i] === 'number' || typeof row[i] === 'bigint'),
  }));
  const pad = (text: string, i: number): string => {
    const spaces = ' '.repeat(columns[i].width - widthOf(text));
    return columns[i].numeric ? spaces + text : text + spaces;
  };
  return texts.map((row) => row.map(pad).join('  ').trimEnd());
}

/** A name that takes at most `width` columns of a terminal. */
export function shortened(name: string, width: number): string {
  const text = printable(name);
  if (widthOf(text) <= width) return text;
  let kept = '';
  for (const { segment } of new Intl.Segmenter().segment(text)) {
    if (widthOf(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

/** The columns that a printable text takes on a terminal. */
function widthOf(text: string): number {
  // Nearly every cell is ASCII, and a table can have 100,000 rows.
  return /^[ -~]*$/.test(text) ? text.length : stringWidth(text);
}

export function formatSize(bytes: number | bigint): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(Number(bytes), 1)) / 10), units.length - 1);
  return `${Number((Number(bytes) / 1024 ** power).toFixed(1))} ${units[power]}`;
}

export const DURATION_UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;

/** The two largest units, such as `3h20m`. */
export function formatDuration(ms: number): string {
  const parts: string[] = [];
  let left = Math.round(ms);
  for (const [unit, size] of Object.entries(DURATION_UNITS)) {
    if (left >= size || parts.length > 0) parts.push(left >= size ? `${Math.floor(left / size)}${unit}` : '');
    left %= size;
  }
  return parts.slice(0, 2).join('') || '0s';
}

/** `1 event`, `2,000 events`. */
export function counted(count: number | bigint, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString('en-US')} ${Number(count) === 1 ? noun : plural}`;
}
