import { createPrivateKey, webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { type KeyPair, makeKeyPair, signingKeyOf, type Terms } from '../../src/security/authority.js';

const DAY_MS = 86_400_000;

export type TestAuthority = Awaited<ReturnType<typeof makeAuthority>>;

/** A certificate authority whose keys exist only for one run. With a parent, it is an intermediate one. */
export async function makeAuthority(subject = 'CN=Test authority', parent?: KeyPair) {
  const terms = (name: string, more: Partial<Terms>): Terms => {
    return { subject: name, beginMs: Date.now() - 2 * DAY_MS, endMs: Date.now() + 90 * DAY_MS, ...more };
  };
  const own = await makeKeyPair(terms(subject, { isAuthority: true }), parent);
  return {
    ...own,
    issue: (name: string, more: Partial<Terms> = {}) => makeKeyPair(terms(name, more), own),
    /** The PEM of a keystore for a server on this machine. */
    async keystore(name = 'CN=localhost') {
      const { certificate, key } = await makeKeyPair(terms(name, { hosts: ['localhost', '127.0.0.1'] }), own);
      return certificate + key;
    },
    /** A revocation list, as DER. */
    async revoke(...revoked: KeyPair[]) {
      const list = await x509.X509CrlGenerator.create(
        {
          issuer: new x509.X509Certificate(own.certificate).subjectName,
          thisUpdate: new Date(Date.now() - DAY_MS),
          nextUpdate: new Date(Date.now() + DAY_MS),
          entries: revoked.map(({ certificate }) => ({
            serialNumber: new x509.X509Certificate(certificate).serialNumber,
          })),
          signingKey: await signingKeyOf(own.key),
          signingAlgorithm: { name: 'ECDSA', hash: 'SHA-256' },
        },
        webcrypto,
      );
      return Buffer.from(list.rawData);
    },
  };
}

export function encrypted(key: string, passphrase: string) {
  return createPrivateKey(key).export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase }).toString();
}
