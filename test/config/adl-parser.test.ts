import { describe, expect, it } from 'vitest';
import { LifeCycle } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { check } from './parsing.js';

describe('ADL', () => {
  it('reads both ways of writing a struct, and keywords as names of fields', async () => {
    const { broker, errors } = await check(`
      eventtype A { struct { unicode_string sku = 4; } lines[][] = 2; date date; string description; byte[] data; }
      eventtype B { struct lines[][] = 2 { string sku = 4; } date date; string description; byte data[]; };`);
    expect(errors).toEqual([]);
    expect(broker.eventTypes[0].fields).toEqual(broker.eventTypes[1].fields);
    expect(broker.eventTypes[0].fields).toMatchObject([
      { name: 'lines', dimensions: 2, number: 2, fields: [{ name: 'sku', type: FieldType.STRING, number: 4 }] },
      { name: 'date', type: FieldType.DATE },
      { name: 'description', type: FieldType.STRING },
      { name: 'data', type: FieldType.BYTE, dimensions: 1 },
    ]);
  });

  it('ignores the case of properties and their keywords, and knows Persistent', async () => {
    const { broker } = await check('ClientGroup g { LIFECYCLE = destroyondisconnect; storage_type = Persistent; }');
    expect(broker.clientGroups).toMatchObject([
      { name: 'g', lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT, storageType: StorageType.GUARANTEED },
    ]);
  });

  it.each(['security { tls { keystorePassword = hunter2; } }', 'security { login { password "hunter2"; } }'])(
    'does not repeat a password that is written wrongly: %s',
    async (text) => {
      const { errors } = await check(text);
      expect(String(errors)).toMatch(/Expected (text|"=")/);
      expect(String(errors)).not.toContain('hunter2');
    },
  );

  it('reads times and sizes exactly, with or without a unit', async () => {
    const { broker, errors } = await check(`
      broker { maxStoredBytes = 18446744073709551615; maxEventBytes = 1.5 MiB; }
      clientgroup g { retry { backoff = 250ms; maxBackoff = 90; ackDeadline = 1.5 min; } }`);
    expect(errors).toEqual([]);
    expect(broker.settings).toMatchObject({ maxStoredBytes: 2n ** 64n - 1n, maxEventBytes: 1_572_864n });
    expect(broker.clientGroups[0].retry).toMatchObject({
      backoff: { seconds: 0n, nanos: 250e6 },
      maxBackoff: { seconds: 90n },
      ackDeadline: { seconds: 90n },
    });
  });

  it.each(['\n', '\r\n', '\r'])('reports every error in one pass, at its line and column (%j)', async (lineEnd) => {
    const { errors } = await check(
      [
        'eventtype A { // 😀',
        '    int a',
        '    integer b;',
        '    timeToLive = soon;',
        '}',
        'clientgroup "😀" { colour = "red"; lifeCycle = Never; }',
        'eventtype B { description = "open',
        '    int 9lives;',
        'eventtype C { int ok; int ok; }',
        '}',
      ].join(lineEnd),
    );
    expect(errors).toEqual([
      '2:10 A ";" is missing here.',
      expect.stringMatching(/^3:5 Expected a field type .* but found "integer"/),
      expect.stringMatching(/^4:18 Expected a time/),
      expect.stringMatching(/^6:19 Expected description, lifeCycle, .* but found "colour"/),
      '6:47 Expected ExplicitDestroy or DestroyOnDisconnect, but found "Never".',
      '7:1 This eventtype block is never closed with "}".',
      expect.stringMatching(/^7:29 This text has no closing quote/),
      '8:9 Expected the name of the field, but found "9".',
      '9:23 The field "ok" of C is defined twice.',
      '10:1 This "}" closes nothing.',
    ]);
  });

  it.each([
    ['_fileVersion = 2.0;', /^1:16 Expected 1.0/],
    ['clientgroup “g” {}', /^1:13 .*straight double quotes/],
    ['# note\neventtype A {}', /^1:1 .*comment starts with \/\//],
    ['/* open', /^1:1 This comment is never closed/],
    ['eventtype A { description = "C:\\path"; }', /^1:29 .*unknown escape/],
    ['eventtype A { description = "\\ud800"; }', /^1:29 .*surrogate/],
    ['eventtype A { description = "a"; description = "b"; }', /^1:34 description is given twice/],
    ['eventtype A {}\neventtype A {}', /^2:1 eventtype A is defined twice/],
    ['eventtype A { int a[3]; }', /^1:21 .*no fixed length/],
    ['eventtype A { int a = 0; }', /^1:23 Field numbers start at 1/],
    ['eventtype A { infoset i { "n": 12345678901234567891 } }', /^1:32 .*Quote it/],
    ['eventtype A { infoset i {} infoset i {} }', /^1:28 infoset "i" is given twice/],
    ['eventtype A { protobuf { descriptorSet = "abc"; } }', /^1:42 This is not base64/],
    ['clientgroup g { acl { users = { "a" "b" }; } }', /^1:37 Expected "," or "}"/],
    ['broker { maxEventBytes = 5 MB; }', /^1:28 Expected one of the units TiB, GiB, MiB or KiB/],
    ['broker { maxEventBytes = -1; }', /^1:26 Expected a whole number from 0/],
    ['broker { default = true; }', /^1:20 Only a named Broker/],
    ['broker "a/b" {}', /^1:8 The Broker name "a\/b"/],
    ['broker a { default = true; }\nbroker b { default = true; }', /^2:22 There is one default Broker/],
  ])('gives one clear error for %s', async (text, error) => {
    expect((await check(text)).errors).toEqual([expect.stringMatching(error)]);
  });

  it.each([
    `eventtype A { ${'struct { '.repeat(50_000)}`,
    `eventtype A { infoset i { "a": ${'['.repeat(50_000)}`,
    `{"broker":{"eventTypes":[${'{"fields":['.repeat(50_000)}`,
  ])('refuses deep nesting without overflowing the stack (%#)', async (text) => {
    expect((await check(text)).errors).toContainEqual(expect.stringContaining('more than 128 levels deep'));
  });

  it('stops at the limit of errors, and refuses a file that is too large', async () => {
    expect((await check('oops;\n'.repeat(5000))).errors).toHaveLength(LIMITS.configProblems);
    await expect(check(' '.repeat(LIMITS.configBytes + 1))).rejects.toMatchObject({ reason: 'LIMIT_EXCEEDED' });
  });
});

describe('JSON', () => {
  it('means what the same ADL means, and passes over output-only fields', async () => {
    const adl = await check('eventtype A { timeToLive = 90; long id = 3; } clientgroup g { canPublish = { A }; }');
    const eventTypes = [
      { name: 'A', time_to_live: '90s', revision: 'r', fields: [{ name: 'id', type: 'FIELD_TYPE_LONG', number: 3 }] },
    ];
    const json = await check(
      JSON.stringify({ broker: { eventTypes, clientGroups: [{ name: 'g', canPublish: ['A'] }] } }),
    );
    expect(json.errors).toEqual([]);
    expect(json.configuration).toEqual(adl.configuration);
  });

  it('is recognized behind a comment, and an empty file gets a warning', async () => {
    expect(await check('// exported\n{"broker": {}}')).toMatchObject({ errors: [], warnings: [] });
    expect(await check('')).toMatchObject({ errors: [], warnings: ['0:0 The file defines nothing.'] });
  });

  it('refuses a property that is given in both its spellings', async () => {
    const { errors } = await check(
      '{"broker": {"eventTypes": [{"name": "A", "timeToLive": "1s",\n"time_to_live": "2s"}]}}',
    );
    expect(errors).toEqual(['2:1 "time_to_live" is already given as "timeToLive".']);
  });

  it('reports wrong keys and values at their line and column', async () => {
    const { errors } = await check(
      '{"broker": {"clientGroups": [\n{"name": "g", "lifeCycle": "Never",\n "colour": 1}]}}',
    );
    expect(errors).toEqual([
      expect.stringMatching(/^2:28 lifeCycle must be "LIFE_CYCLE_EXPLICIT_DESTROY" or .* but is "Never"/),
      expect.stringMatching(/^3:2 Expected name, .* but found "colour"/),
    ]);
    expect((await check('{"broker":\n {"clients": [}}')).errors).toEqual([
      '2:15 Expected a JSON object, but found "}".',
    ]);
  });
});
