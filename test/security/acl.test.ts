import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { admits, checkAcl } from '../../src/security/acl.js';
import { describeCertificate } from '../../src/security/certificates.js';
import { formatName, parseName } from '../../src/security/distinguished-name.js';
import { makeAuthority } from '../support/certificates.js';

const lets = (users: string[], authenticators: string[], user?: string, authenticator = 'CN=CA') =>
  admits({ users, authenticators, claimedGroups: [] }, user === undefined ? undefined : { user, authenticator });

test('each list that is not empty must match, and only an empty ACL admits the anonymous', () => {
  expect(lets([], [])).toBe(true);
  expect([lets(['al'], []), lets([], ['local'])]).toEqual([false, false]);
  expect([lets(['al'], [], 'al'), lets([], ['local'], 'al', 'local')]).toEqual([true, true]);
  expect([lets(['al'], ['local'], 'al', 'other'), lets(['al'], ['local'], 'bo', 'local')]).toEqual([false, false]);
  expect(lets(['al'], [], 'Al')).toBe(false);
});

test.each([
  'cn=ann lee,o=shop\\, inc.',
  ' CN = Ann  Lee , O = "Shop, Inc." ',
  'commonName=Ann Lee,2.5.4.10=Shop\\2C Inc.',
  'OID.2.5.4.3=\\41nn Lee,O=Shop\\, Inc.',
])('%s is another spelling of the same name', (entry) => {
  expect(lets([entry], [], 'CN=Ann Lee,O=Shop\\, Inc.')).toBe(true);
});

test.each([
  ['a comma inside a value', 'CN=kim\\,O=Shop'],
  ['one part with two attributes', 'CN=kim+O=Shop'],
  ['the other order', 'O=Shop,CN=kim'],
  ['a part more', 'CN=kim,O=Shop,C=DE'],
  ['a part less', 'CN=kim'],
  ['a Cyrillic letter', 'CN=k\u0456m,O=Shop'],
  ['the Kelvin sign', 'CN=\u212aim,O=Shop'],
  ['a zero byte', 'CN=kim\\00,O=Shop'],
  ['a no-break space', 'CN=kim\u00a0,O=Shop'],
  ['another type', 'OU=kim,O=Shop'],
])('a subject with %s only looks alike', (_, subject) => {
  expect(lets(['CN=kim,O=Shop'], [], subject)).toBe(false);
});

test('the attributes of one part match in any order', () => {
  expect(lets(['UID=7+CN=kim,O=Shop'], [], 'CN=kim+UID=7,O=Shop')).toBe(true);
});

test.each(['', ' ', 'a\nb', 'CN=a,b', 'CN=a,', '=a', 'CN="a', 'CN=a\\', 'x'.repeat(5000)])(
  'the entry %j is refused',
  (entry) => {
    expect(() => checkAcl({ users: [entry], authenticators: [], claimedGroups: [] }, 'acl')).toThrow(/ACL entry/);
  },
);

const value = fc
  .string({ unit: fc.constantFrom(...'ab ,+="\\<>;#\n\0é漢'), minLength: 1, maxLength: 8 })
  .filter((text) => !/^ | $/.test(text));
const name = fc.array(fc.tuple(fc.record({ type: fc.constantFrom('CN', 'O', 'OU'), value })), {
  minLength: 1,
  maxLength: 3,
});

test('any name is read back as it was written', () => {
  fc.assert(fc.property(name, (parts) => void expect(parseName(formatName(parts))).toEqual(parts)));
});

test('any name is read back from a certificate', async () => {
  const authority = await makeAuthority();
  const readsBack = async (parts) => {
    const { certificate } = await authority.issue(formatName(parts));
    expect(describeCertificate(new X509Certificate(certificate)).subject).toBe(formatName(parts));
  };
  await fc.assert(fc.asyncProperty(name, readsBack), { numRuns: 30 });
});

test.each([
  ['UTF8String', '#0C0573686FC3A9', 'shoé'],
  ['PrintableString', '#130473686f70', 'shop'],
  ['BMPString', '#1E0400E96F22', 'é漢'],
  ['UniversalString', '#1C0400006F22', '漢'],
  ['long form of length', `#0C8182${'61'.repeat(130)}`, 'a'.repeat(130)],
])('an entry with a value in hexadecimal, as a %s, matches its certificate', async (_, hex, text) => {
  const { certificate } = await (await makeAuthority()).issue(`CN=kim,1.3.6.1.4.1.99999.1=${text}`);
  const { subject } = describeCertificate(new X509Certificate(certificate));
  expect(lets([`CN=kim,1.3.6.1.4.1.99999.1=${hex}`], [], subject)).toBe(true);
  expect(lets(['CN=kim,1.3.6.1.4.1.99999.1=#0C0178'], [], subject)).toBe(false);
});

test.each(['CN=\\#0C036B696D', 'CN="#0C036B696D"', 'CN=#0C046B696D', 'CN=#1E036B696D'])(
  '%s is text, and not an encoded value',
  (entry) => {
    expect(lets([entry], [], 'CN=kim')).toBe(false);
    expect(parseName(entry)?.[0][0].value).toMatch(/^#/);
  },
);

test('a claimed group counts as a named user, and the authenticators bind both', () => {
  const acl = { users: ['al'], claimedGroups: ['CN=ops'], authenticators: ['corp'] };
  const admitted = (user: string, authenticator: string, ...groups: string[]) =>
    admits(acl, { user, authenticator }, groups);
  expect([admitted('al', 'corp'), admitted('bo', 'corp', 'staff', 'CN=ops')]).toEqual([true, true]);
  expect([admitted('bo', 'corp', 'cn=ops'), admitted('bo', 'other', 'CN=ops'), admitted('bo', 'corp', 'al')]).toEqual([
    false,
    false,
    false,
  ]);
  expect(admits({ ...acl, users: [] }, { user: 'bo', authenticator: 'corp' }, [])).toBe(false);
});
