import type { Shape } from './shape.js';

type Kinds = Partial<Record<Shape['kind'], Shape['kind'][]>>;

/** The integers that read every value of a narrower one as that same value, from the same bytes or JSON. */
const WIDER: Kinds = {
  byte: ['short', 'int32', 'int64'],
  short: ['int32', 'int64'],
  int32: ['int64'],
  uint32: ['int64', 'uint64'],
  sint32: ['sint64'],
};

/** The integers that read the same bytes as the number behind a character or a name. */
const NUMERIC: Kinds = { char: ['int32', 'int64', 'uint32', 'uint64'], enum: ['int32', 'int64'] };

/** How a field reads what was written for another shape, from best to worst. */
export type Fit = (typeof FITS)[number];
const FITS = ['same', 'wider', 'numeric', 'different'] as const;

/** Messages are the same kind whatever their members, which have numbers of their own, and so are enums. */
export function fitOf(reader: Shape, written: Shape): Fit {
  if (reader.kind === 'list' && written.kind === 'list') return fitOf(reader.element, written.element);
  if (reader.kind === 'map' && written.kind === 'map') {
    return FITS[
      Math.max(FITS.indexOf(fitOf(reader.key, written.key)), FITS.indexOf(fitOf(reader.value, written.value)))
    ];
  }
  if (reader.kind === 'message' && written.kind === 'message')
    return isFreeForm(reader) === isFreeForm(written) ? 'same' : 'different';
  if (reader.kind === written.kind) return 'same';
  if (WIDER[written.kind]?.includes(reader.kind)) return 'wider';
  return NUMERIC[written.kind]?.includes(reader.kind) ? 'numeric' : 'different';
}

function isFreeForm({ name }: { name: string }): boolean {
  return name === 'google.protobuf.Value';
}
