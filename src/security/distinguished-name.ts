/** One attribute of a distinguished name, such as `CN=billing`, with its escapes resolved. */
export interface Attribute {
  readonly type: string;
  readonly value: string;
}

/** The parts of a name in the order of RFC 4514, the most specific first. A part nearly always has one attribute. */
export type DistinguishedName = readonly (readonly Attribute[])[];

/** Each type as it is shown, its object identifier, and its other spellings. */
const TYPES = [
  ['CN', '2.5.4.3', 'commonName'],
  ['SN', '2.5.4.4', 'surname'],
  ['serialNumber', '2.5.4.5'],
  ['C', '2.5.4.6', 'countryName'],
  ['L', '2.5.4.7', 'localityName'],
  ['ST', '2.5.4.8', 'S', 'stateOrProvinceName'],
  ['street', '2.5.4.9', 'streetAddress'],
  ['O', '2.5.4.10', 'organizationName'],
  ['OU', '2.5.4.11', 'organizationalUnitName'],
  ['title', '2.5.4.12', 'T'],
  ['description', '2.5.4.13'],
  ['businessCategory', '2.5.4.15'],
  ['postalCode', '2.5.4.17'],
  ['name', '2.5.4.41'],
  ['GN', '2.5.4.42', 'G', 'givenName'],
  ['initials', '2.5.4.43'],
  ['generationQualifier', '2.5.4.44'],
  ['dnQualifier', '2.5.4.46'],
  ['pseudonym', '2.5.4.65'],
  ['organizationIdentifier', '2.5.4.97'],
  ['jurisdictionL', '1.3.6.1.4.1.311.60.2.1.1'],
  ['jurisdictionST', '1.3.6.1.4.1.311.60.2.1.2'],
  ['jurisdictionC', '1.3.6.1.4.1.311.60.2.1.3'],
  ['DC', '0.9.2342.19200300.100.1.25', 'domainComponent'],
  ['UID', '0.9.2342.19200300.100.1.1', 'userId'],
  ['emailAddress', '1.2.840.113549.1.9.1', 'E', 'email'],
];
const TYPE_BY_SPELLING = new Map(TYPES.flatMap((type) => type.map((spelling) => [spelling.toLowerCase(), type])));

const UTF8_STRING = 0x0c;
/** By the tags of BMPString and UniversalString. The other kinds of string have a byte for each character. */
const CHARACTER_BYTES: Readonly<Record<number, number>> = { 0x1e: 2, 0x1c: 4 };

/** A type, a quoted or a bare value, and what follows it. */
const ATTRIBUTE =
  / *(?:oid\.)?([a-z][a-z\d-]*|\d+(?:\.\d+)+) *= *(?:"((?:\\.|[^"\\])*)" *|(?! )((?:\\.|[^,+"\\])*))([,+]|$)/isy;

/** User names and aliases cannot hold "=", so none of them is ever taken for the name in a certificate. */
export function isDistinguished(text: string): boolean {
  return text.includes('=');
}

/** Reads the string form of RFC 4514, and the spaces and quotes that tools add. Gives nothing if it is malformed. */
export function parseName(text: string): DistinguishedName | undefined {
  const parts: Attribute[][] = [[]];
  ATTRIBUTE.lastIndex = 0;
  for (let match; (match = ATTRIBUTE.exec(text));) {
    const [, type, quoted, bare, separator] = match;
    const value = (decoded(bare) ?? unescape(quoted ?? bare)).replace(/^ +|(?<! ) +$/g, '');
    parts.at(-1)!.push({ type: TYPE_BY_SPELLING.get(type.toLowerCase())?.[0] ?? type, value });
    if (separator === '') return parts;
    if (separator === ',') parts.push([]);
  }
  return undefined;
}

export function formatName(name: DistinguishedName): string {
  return name.map((part) => part.map(({ type, value }) => `${type}=${escape(value)}`).join('+')).join(',');
}

/** Node gives a certificate's name with a line for each part, the most general first, and nothing if it is empty. */
export function nameInCertificate(lines: string | undefined): string {
  const name = parseName((lines ?? '').split('\n').reverse().join(','));
  return name ? formatName(name) : '';
}

/**
 * The same text for any two spellings of one name. Spacing and the case of ASCII letters do not count. Nothing else is
 * folded, since Unicode's own rules would turn look-alikes such as the Kelvin sign into plain letters.
 */
export function comparable(name: DistinguishedName): string {
  const fold = ({ type, value }: Attribute): string =>
    `${type}=${escape(value.replace(/ +/g, ' '))}`.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return name.map((part) => part.map(fold).sort().join('+')).join(',');
}

export function objectIdOf(type: string): string | undefined {
  return /^\d/.test(type) ? type : TYPE_BY_SPELLING.get(type.toLowerCase())?.[1];
}

/** The text of a value that is written as `#` and its DER in hexadecimal, as tools write a type that they do not know. */
function decoded(bare: string | undefined): string | undefined {
  const der = Buffer.from(/^#((?:[\da-f]{2}){2,}) *$/i.exec(bare ?? '')?.[1] ?? '', 'hex');
  const lengthBytes = der[1] > 0x80 ? der[1] - 0x80 : 0;
  const content = der.subarray(2 + lengthBytes);
  const length = lengthBytes > 0 ? parseInt(der.toString('hex', 2, 2 + lengthBytes), 16) : der[1];
  if (length !== content.length) return undefined;
  if (der[0] === UTF8_STRING) return content.toString();
  const width = CHARACTER_BYTES[der[0]] ?? 1;
  if (length % width !== 0) return undefined;
  const points = Array.from({ length: length / width }, (_, index) => content.readUIntBE(index * width, width));
  return points.every((point) => point <= 0x10ffff) ? points.map((p) => String.fromCodePoint(p)).join('') : undefined;
}

function unescape(value: string): string {
  return value.replace(/((?:\\[\da-f]{2})+)|\\(.)/gis, (_escape, hex?: string, character?: string) =>
    hex ? Buffer.from(hex.replaceAll('\\', ''), 'hex').toString() : character!,
  );
}

function escape(value: string): string {
  return value
    .replace(/[,+"\\<>;]|^#/g, '\\$&')
    .replace(/\p{Cc}/gu, (control) => Buffer.from(control).toString('hex').replace(/../g, '\\$&'));
}
