import fc from 'fast-check';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { readConfigFile } from '../../../src/cli/files/config-file.js';
import { readEvents } from '../../../src/cli/files/event-file.js';
import { openInput } from '../../../src/cli/files/input.js';
import { WaybillError } from '../../../src/base/errors.js';
import { Schema } from '../../../src/schema/schema.js';
import { eventType } from '../../support/event-types.js';

function streamOf(content: string | Buffer, chunkBytes = 65_536) {
  const bytes = Buffer.from(content);
  const count = Math.ceil(bytes.length / chunkBytes);
  return Readable.from(
    Array.from({ length: count }, (_, index) => bytes.subarray(index * chunkBytes, (index + 1) * chunkBytes)),
  );
}

async function read(content: string | Buffer, chunkBytes?: number, convert = (fields): unknown => fields) {
  const events: unknown[] = [];
  try {
    for await (const event of readEvents(await openInput('-', streamOf(content, chunkBytes)), convert))
      events.push(event);
    return { events };
  } catch (error) {
    expect(error).toBeInstanceOf(WaybillError);
    return { events, error: (error as Error).message };
  }
}

const ENCODINGS = [
  (text: string) => Buffer.from(text),
  (text: string) => Buffer.from(`\ufeff${text}`),
  (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];
const LAYOUTS = [
  (events: object[]) => events.map((event) => JSON.stringify(event)).join('\n'),
  (events: object[]) => events.map((event) => `\n${JSON.stringify(event, null, 2)}\n`).join(''),
  (events: object[]) => JSON.stringify(events),
  (events: object[]) => JSON.stringify(events, null, '\t'),
];

const schema = Schema.of(eventType('Shop::Order', 'long id', 'string note'));
const throughSchema = (fields) => schema.decode(schema.encode(fields));

describe('an event file', () => {
  it('gives the same events in any layout, encoding and line ending, however it is cut into chunks', async () => {
    const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('}', '"]', '\\', '{\n'));
    const event = fc.record({ a: text, b: fc.array(fc.record({ c: fc.integer() })), d: fc.array(fc.array(text)) });
    await fc.assert(
      fc.asyncProperty(
        fc.array(event, { maxLength: 3 }),
        fc.constantFrom(...LAYOUTS),
        fc.constantFrom(...ENCODINGS),
        fc.constantFrom('\n', '\r\n', '\r'),
        fc.integer({ min: 1, max: 40 }),
        async (events, layout, encode, lineEnd, chunkBytes) => {
          expect(await read(encode(layout(events).replaceAll('\n', lineEnd)), chunkBytes)).toEqual({ events });
        },
      ),
    );
  });

  it('keeps a long exact, also beside a large string', async () => {
    const note = 'é"\\'.repeat(200_000);
    const file = `{"id": 9223372036854775807}\n{"note": ${JSON.stringify(note)}, "id": 9007199254740993}`;
    expect(await read(file, undefined, throughSchema)).toEqual({
      events: [{ id: '9223372036854775807' }, { id: '9007199254740993', note }],
    });
  });

  it.each([
    ['{"id":1}\r\n\r\n{"id":"x"}', 1, /^stdin, line 3: The field "id" of Shop::Order must be a whole number/],
    ['[{"id":1},\n {"id":2},{"idd":3}]', 2, /^stdin, line 2, element 3: The field "idd"/],
    ['{"id":1}\n{"id":2\n{"id":3}\n', 1, /^stdin, line 2: The event is not valid JSON, at line 3, column 1/],
    ['{"id":1,\n{"id":3}\n', 0, /^stdin, line 1: The event is not valid JSON, at line 2, column 1/],
    ['{"note":"open\n{"id":3}', 0, /^stdin, line 1: .*no closing quote/],
    ['{"id":1}\n{"id":', 1, /^stdin, line 2: The event is not valid JSON/],
    ['{"id": NaN}', 0, /line 1, column 8: JSON has no NaN. Write it in quotes/],
    ['{"id":1, }', 0, /the last member has a comma after it/],
    ["{'id':1}", 0, /straight double quotes/],
    ['{"id":1,"id":2}', 0, /"id" is given twice/],
    ['[{"id":1}', 1, /ends before its array is closed/],
    ['[{"id":1} {"id":2}]', 1, /Expected "," or "]" after element 1/],
    ['[{"id":1}, 7]', 1, /to start element 2, but found "7]"/],
    ['[{"id":1}]\n[]', 1, /^stdin, line 2: Found "\[\]" after the end of the array/],
    ['id,note\n1,x', 0, /^stdin, line 1: .*found "id,note". An event file is JSON/],
    [`{"id":${'['.repeat(100_000)}`, 0, /nested more than 128 levels/],
    [Buffer.from('{"id":1}\n{"note":"caf\xe9"}', 'latin1'), 1, /^stdin, line 2: This is not UTF-8 text/],
    [Buffer.from('{"id":1}\n{"note":"\xe2\x82', 'latin1'), 1, /^stdin, line 2: This is not UTF-8/],
    [Buffer.from('\ufeff{"id":1}\n{"note":"\ud800"}', 'utf16le'), 1, /^stdin, line 2: This is not UTF-16LE text/],
    [Buffer.from('{"id":1}', 'utf16le'), 0, /UTF-16 without a byte order mark/],
    [gzipSync('{"id":1}'), 0, /If it is compressed, unpack it/],
  ])('gives the events before a fault, and then says where it is (%#)', async (content, before, message) => {
    const { events, error } = await read(content, undefined, throughSchema);
    expect(error).toMatch(message);
    expect(events).toHaveLength(before);
  });

  it('takes mangled bytes only if they are still the JSON that they seem', async () => {
    const original = Buffer.from('[{"id":1,"tags":["a\\"",{"b":[2.5]}]},\n{"note":"größe"}]');
    const edit = fc.tuple(
      fc.nat(original.length - 1),
      fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('{}[]",:\\1'))),
    );
    await fc.assert(
      fc.asyncProperty(edit, async ([at, byte]) => {
        const bytes = Buffer.from(original).fill(byte, at, at + 1);
        const { events, error } = await read(bytes, 7);
        if (!error) expect(events).toEqual(JSON.parse(bytes.toString()));
      }),
      { numRuns: 500 },
    );
  });
});

describe('a configuration file', () => {
  it.each(ENCODINGS)('is read in each encoding (%#)', async (encode) => {
    const text = '// größe 😀\r\neventtype A {}';
    expect(await readConfigFile('-', streamOf(encode(text), 3))).toEqual({ name: 'stdin', text });
  });

  it('is refused at the line of a byte that is not UTF-8', async () => {
    const reading = readConfigFile('-', streamOf(Buffer.from('//\r\n// caf\xe9 noir', 'latin1')));
    await expect(reading).rejects.toThrow(/^stdin:2:1: This is not UTF-8 text/);
  });

  it('is refused by name if it is missing or a folder', async () => {
    await expect(readConfigFile('missing.adl', streamOf(''))).rejects.toThrow(
      'Cannot read "missing.adl": there is no such file.',
    );
    await expect(readConfigFile('.', streamOf(''))).rejects.toThrow('it is a folder');
  });
});
