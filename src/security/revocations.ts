import type { X509Certificate } from 'node:crypto';
import { blocksIn, pemOf, unusable } from './certificates.js';

const INTEGER = 0x02;
const SEQUENCE = 0x30;
const CERTIFICATE_VERSION = 0xa0;

interface Element {
  readonly tag: number;
  readonly content: Buffer;
}

/**
 * Revocation lists. OpenSSL verifies and applies them in each handshake. They are also read here, so that a new list
 * reaches the connections that are already open. The ASN.1 libraries give up on lists of a few thousand entries.
 */
export class Revocations {
  readonly pems: string[] = [];
  private readonly serialsByIssuer = new Map<string, Set<string>>();

  add(file: Buffer, path: string): void {
    try {
      const lists = blocksIn(file, 'X509 CRL');
      if (lists.length === 0) throw new RangeError('no list');
      for (const list of lists) this.addList(list);
    } catch {
      throw unusable(path, 'it is not a revocation list in PEM or DER');
    }
  }

  has(certificate: X509Certificate): boolean {
    if (this.pems.length === 0) return false;
    const [serial, , issuer] = signedFields(certificate.raw, CERTIFICATE_VERSION);
    return this.serialsByIssuer.get(hexOf(issuer))?.has(hexOf(serial)) ?? false;
  }

  /** Each revoked certificate, as its issuer and serial number. */
  entries(): string[] {
    return [...this.serialsByIssuer].flatMap(([issuer, serials]) =>
      [...serials].map((serial) => `${issuer}/${serial}`),
    );
  }

  /** RFC 5280, section 5.1: the algorithm, the issuer, one or two times, and the entries if there are any. */
  private addList(der: Buffer): void {
    const [, issuer, ...rest] = signedFields(der, INTEGER);
    const serials = this.serialsByIssuer.get(hexOf(issuer)) ?? new Set();
    const entries = rest.find(({ tag }) => tag === SEQUENCE);
    for (const { content } of entries ? elementsOf(entries.content) : []) serials.add(hexOf(elementsOf(content)[0]));
    this.serialsByIssuer.set(hexOf(issuer), serials);
    this.pems.push(pemOf(der, 'X509 CRL'));
  }
}

/** The fields that the signature of a certificate or a list covers, without the optional version. */
function signedFields(der: Buffer, versionTag: number): Element[] {
  const [whole] = elementsOf(der);
  const fields = elementsOf(elementsOf(whole.content)[0].content);
  return fields[0].tag === versionTag ? fields.slice(1) : fields;
}

function elementsOf(der: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < der.length;) {
    const short = der.readUInt8(at + 1);
    const lengthBytes = short < 0x80 ? 0 : short - 0x80;
    const start = at + 2 + lengthBytes;
    const end = start + (short < 0x80 ? short : der.readUIntBE(at + 2, lengthBytes));
    if (end > der.length) throw new RangeError('cut short');
    elements.push({ tag: der[at], content: der.subarray(start, end) });
    at = end;
  }
  return elements;
}

function hexOf({ content }: Element): string {
  return content.toString('hex');
}
