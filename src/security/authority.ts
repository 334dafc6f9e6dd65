import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  webcrypto,
} from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { quote, WaybillError } from '../base/errors.js';
import { objectIdOf, parseName } from './distinguished-name.js';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const { digitalSignature, keyCertSign, cRLSign } = x509.KeyUsageFlags;
const { serverAuth, clientAuth } = x509.ExtendedKeyUsage;
/** Types whose values X.509 keeps in a narrower alphabet than UTF-8. */
const STRING_KINDS: Readonly<Record<string, string>> = {
  C: 'printableString',
  serialNumber: 'printableString',
  DC: 'ia5String',
  emailAddress: 'ia5String',
};

/** Both as PEM. */
export interface KeyPair {
  readonly certificate: string;
  readonly key: string;
}

export interface Terms {
  readonly subject: string;
  readonly beginMs: number;
  readonly endMs: number;
  /** Names and addresses, for a server's certificate. It serves as a client's too, for calls to other servers. */
  readonly hosts?: readonly string[];
  readonly isAuthority?: boolean;
}

/** Makes a key and its certificate, which signs itself if there is no issuer. */
export async function makeKeyPair(terms: Terms, issuer?: KeyPair): Promise<KeyPair> {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: ALGORITHM.namedCurve });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { key, certificate: await certify(terms, publicKey, issuer ?? { key }) };
}

/** Returns the certificate as PEM. */
export async function certify(
  terms: Terms,
  key: KeyObject,
  issuer: { key: string; certificate?: string },
): Promise<string> {
  const spkiOf = (publicKey: KeyObject): x509.PublicKey =>
    new x509.PublicKey(new Uint8Array(publicKey.export({ type: 'spki', format: 'der' })));
  const subject = nameOf(terms.subject);
  const certificate = await x509.X509CertificateGenerator.create(
    {
      serialNumber: `1${randomBytes(16).toString('hex').slice(1)}`,
      subject,
      issuer: issuer.certificate ? new x509.X509Certificate(issuer.certificate).subjectName : subject,
      notBefore: new Date(terms.beginMs),
      notAfter: new Date(terms.endMs),
      publicKey: spkiOf(key),
      signingKey: await signingKeyOf(issuer.key),
      signingAlgorithm: ALGORITHM,
      extensions: [
        ...usesOf(terms),
        await x509.SubjectKeyIdentifierExtension.create(spkiOf(key), false, webcrypto),
        await x509.AuthorityKeyIdentifierExtension.create(spkiOf(createPublicKey(issuer.key)), false, webcrypto),
      ],
    },
    webcrypto,
  );
  return `${certificate.toString('pem')}\n`;
}

export function signingKeyOf(pem: string): Promise<webcrypto.CryptoKey> {
  const der = createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' });
  return webcrypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']);
}

function usesOf({ isAuthority = false, hosts = [] }: Terms): x509.Extension[] {
  const constraints = new x509.BasicConstraintsExtension(isAuthority, undefined, true);
  if (isAuthority) return [constraints, new x509.KeyUsagesExtension(keyCertSign | cRLSign, true)];
  const names = hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
  return [
    constraints,
    new x509.KeyUsagesExtension(digitalSignature, true),
    new x509.ExtendedKeyUsageExtension(names.length > 0 ? [serverAuth, clientAuth] : [clientAuth]),
    ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
  ];
}

function nameOf(subject: string): x509.Name {
  const parts = parseName(subject);
  if (!parts?.every((part) => part.every(({ type, value }) => objectIdOf(type) && value !== ''))) {
    const message = `${quote(subject)} is not a distinguished name such as "CN=billing,O=Shop".`;
    throw new WaybillError('INVALID_ARGUMENT', message, { field: 'subject' });
  }
  const encoded = parts.map((part) =>
    Object.fromEntries(
      part.map(({ type, value }) => [objectIdOf(type)!, [{ [STRING_KINDS[type] ?? 'utf8String']: value }]]),
    ),
  );
  return new x509.Name(encoded.reverse());
}
