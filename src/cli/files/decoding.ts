import { isUtf8 } from 'node:buffer';

/** Bytes that are not text. All that came before them has been given out, so the reader can say where they are. */
export class BadText extends Error {}

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** How files begin, in hexadecimal, that are something other than they should be. */
const FOREIGN: readonly [RegExp, string][] = [
  [/^(fffe0000|0000feff)/, 'The file is UTF-32. Save it as UTF-8.'],
  [/^1f8b/, 'The file is compressed with gzip. Unpack it first.'],
  [/^504b0304/, 'The file is a zip archive or a spreadsheet, not text.'],
  [/^(00..|..00)/, 'The file is binary, or UTF-16 without a byte order mark. Save it as UTF-8.'],
];

/** Decodes UTF-8, with or without a byte order mark, and UTF-16 with one. Nothing is ever replaced or guessed. */
export async function* decodeText(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let encoding: Encoding | undefined;
  let pending: Buffer = Buffer.alloc(0);
  let atStart = true;
  function* drain(last: boolean): Generator<string> {
    // Two bytes decide, unless they are a mark. A pipe must not have to send more than its first event.
    if (!encoding && !last && pending.length < (pending[0] === 0x7b ? 2 : 4)) return;
    encoding ??= encodingOf(pending);
    const whole = last ? pending.length : wholeLength(pending, encoding);
    const { text, fault } = (encoding === 'utf-8' ? decodeUtf8 : decodeUtf16)(pending.subarray(0, whole), encoding);
    pending = pending.subarray(whole);
    yield atStart ? text.replace(/^\ufeff+/, '') : text;
    atStart &&= text === '';
    if (fault) throw new BadText(fault);
  }
  for await (const chunk of chunks) {
    pending = pending.length > 0 ? Buffer.concat([pending, chunk]) : chunk;
    yield* drain(false);
  }
  yield* drain(true);
}

function encodingOf(start: Buffer): Encoding {
  const hex = start.toString('hex', 0, 4);
  const foreign = FOREIGN.find(([pattern]) => pattern.test(hex));
  if (foreign) throw new BadText(foreign[1]);
  return hex.startsWith('fffe') ? 'utf-16le' : hex.startsWith('feff') ? 'utf-16be' : 'utf-8';
}

/** The length up to a character of which the rest is still to come. */
function wholeLength(bytes: Buffer, encoding: Encoding): number {
  const { length } = bytes;
  if (encoding !== 'utf-8') {
    const even = length - (length % 2);
    return (bytes[even - (encoding === 'utf-16le' ? 1 : 2)] & 0xfc) === 0xd8 ? even - 2 : even;
  }
  for (let back = 1; back <= Math.min(3, length); back++) {
    const leadingOnes = Math.clz32(~(bytes[length - back] << 24));
    if (leadingOnes !== 1) return leadingOnes > back ? length - back : length;
  }
  return length;
}

function decodeUtf8(bytes: Buffer): { text: string; fault?: string } {
  const text = bytes.toString();
  if (isUtf8(bytes)) return { text };
  // Each bad sequence became U+FFFD, so encoding the text again first differs within that character.
  const again = Buffer.from(text);
  let at = again.findIndex((byte, index) => byte !== bytes[index]);
  while ((again[at] & 0xc0) === 0x80) at--;
  const fault = `The byte 0x${bytes.toString('hex', at, at + 1)} is not valid UTF-8.`;
  return {
    text: bytes.toString('utf8', 0, at),
    fault: `${fault} If the file is Latin-1 or the like, save it as UTF-8.`,
  };
}

function decodeUtf16(bytes: Buffer, encoding: Encoding): { text: string; fault?: string } {
  const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)));
  const text = (encoding === 'utf-16be' ? units.swap16() : units).toString('utf16le');
  const broken = text.search(/\p{Cs}/u);
  if (broken < 0 && units.length === bytes.length) return { text };
  return {
    text: broken < 0 ? text : text.slice(0, broken),
    fault: 'The file is UTF-16, but has half a character here.',
  };
}
