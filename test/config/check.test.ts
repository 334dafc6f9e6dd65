import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { printJson } from '../../src/config/printer.js';
import { check, SHOP } from './parsing.js';

describe('checking a file alone', () => {
  it('finds nothing in a sound file', async () => {
    expect(await check(SHOP)).toMatchObject({ errors: [], warnings: [] });
  });

  it('points into a filter, past its escapes', async () => {
    const line =
      'client c { group = "desks"; subscription Shop::Order { filter = "customer = \\"\\u00e9\\" and totl > 1"; } }';
    const { errors } = await check(SHOP + line);
    expect(errors).toEqual([expect.stringMatching(new RegExp(`^7:${line.indexOf('totl') + 1} .*totl`))]);
  });

  it.each([
    ['eventtype A {\nint a = 1;\nstruct { int b = 19000; } s; }', /^3:10 The field "s.b" of A states the number 19000/],
    ['eventtype A {\nmap<string, struct { int "a.b"; int "a.b"; }> m; }', /^2:33 .* is defined twice/],
    ['eventtype Broker::Mine { int a; }', /^1:1 Types in the scope Broker are built in/],
    ['clientgroup g {\nretry { maxDeliveries = 3; } }', /^2:25 .*dead_letter_client/],
    ['clientgroup g { canPublish = {\nShop::* }; }', /^2:1 canPublish takes the names of event types, not wildcards/],
    ['client "a@b" { group = "g"; }', /^1:\d+ The client id "a@b"/],
    ['client c { group = "g"; subscription Unknown { filter = "a >"; } }', /^1:61 /],
    ['client c { group = "g"; subscription * { filter = "a > 1"; } }', /^1:52 .*envelope/],
    ['clientgroup g { lifeCycle = DestroyOnDisconnect; }\nclient c { group = "g"; }', /^2:20 .*on disconnect/],
  ])('applies the rules of a Broker to %j', async (text, error) => {
    expect((await check(text)).errors).toEqual([expect.stringMatching(error)]);
  });

  it('only warns of what a Broker may already have, once each', async () => {
    const { errors, warnings } = await check(
      'clientgroup g { canPublish = { A }; canSubscribe = { A }; }\nclient c { group = "h"; }',
    );
    expect(errors).toEqual([]);
    expect(warnings).toEqual([
      expect.stringMatching(/^1:32 The file does not define the event type A/),
      expect.stringMatching(/^2:20 The file does not define the client group "h"/),
    ]);
  });

  it('does not blame a filter for a field that failed to parse', async () => {
    const { errors } = await check(SHOP.replace('int total', 'integer total'));
    expect(errors).toEqual([expect.stringContaining('"integer"')]);
  });

  it('answers mangled ADL and JSON with problems that lie within the file, and never throws', async () => {
    const adl = `${SHOP}server { log { mutedTopics = { Info }; } }
      broker "b" { maxEventBytes = 1 KiB; eventtype T { timeToLive = 5 s; struct { int a[] = 1; } s; infoset i { "a": [1, {}] } } }`;
    const json = [...printJson((await check(adl)).configuration)].join('\n');
    const scrap = fc.oneof(
      fc.constantFrom(...'{}[]";=,:\\\n*', '/*', '::', '-1', '1e999', '\ud800', 'null', 'struct'),
      fc.string(),
    );
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(20), scrap), { minLength: 1, maxLength: 5 });
    let refused = 0;
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(adl, json), edits, async (original, cuts) => {
        const text = cuts.reduce((mangled, [at, length, put]) => {
          const start = at % (mangled.length + 1);
          return mangled.slice(0, start) + put + mangled.slice(start + length);
        }, original);
        const { errors } = await check(text);
        refused += Math.sign(errors.length);
        for (const error of errors)
          expect(parseInt(error)).toSatisfy((line) => line >= 1 && line <= text.split('\n').length);
      }),
      { numRuns: 1000 },
    );
    expect(refused).toBeGreaterThan(500);
  });
});
