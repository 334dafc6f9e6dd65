import type { X509Certificate } from 'node:crypto';
import { Socket } from 'node:net';
import { createSecureContext, type SecureContextOptions, TLSSocket } from 'node:tls';
import type { TlsSettings } from '../../gen/ts/waybill/v1/security_pb.js';
import { messageOf } from '../base/errors.js';
import { certificatesIn, isPem, unusable } from './certificates.js';
import type { ConfigFolder } from './config-folder.js';

export interface Keystore {
  readonly certificate: X509Certificate;
  /** The certificate and its key, as Node takes them. */
  readonly options: SecureContextOptions;
}

type KeystoreSettings = Pick<TlsSettings, 'keystore' | 'keyFile' | 'keystorePassword'>;

/** What OpenSSL says, and what that means to an operator. */
const CAUSES: readonly [RegExp, string][] = [
  [/mac verify|bad decrypt|bad password|cancelled/i, 'its password is wrong or missing'],
  [/values mismatch|different key types/i, 'the private key does not belong to the first certificate'],
  [/unsupported pkcs12/i, 'it is encrypted with an outdated cipher. Export it again with AES'],
  [/key too small|too weak/i, 'its key or signature is too weak'],
];

export async function loadKeystore(folder: ConfigFolder, settings: KeystoreSettings): Promise<Keystore> {
  const { keystore: path, keyFile, keystorePassword: passphrase } = settings;
  const file = await folder.read(path);
  const key = keyFile ? await folder.read(keyFile) : file;
  if (isPem(file) && certificatesIn(file, path).length === 0) throw unusable(path, 'it holds no certificate');
  if (isPem(file) && !key.includes('PRIVATE KEY-----')) {
    throw unusable(keyFile || path, 'it holds no private key. Name the file that does as the key file');
  }
  const options = isPem(file) ? { cert: file, key, passphrase } : { pfx: file, passphrase };
  try {
    return { certificate: certificateOf(options), options };
  } catch (error) {
    const said = messageOf(error);
    const cause = CAUSES.find(([pattern]) => pattern.test(said))?.[1];
    throw unusable(path, cause ?? `it is not a keystore in PEM or PKCS#12 (${said})`);
  }
}

/** The certificates in a keystore, or in a trust store that is a file or a folder. */
export async function certificatesAt(folder: ConfigFolder, path: string, password: string): Promise<X509Certificate[]> {
  const found: X509Certificate[] = [];
  for (const keystore of await folder.filesAt(path)) {
    const file = await folder.read(keystore);
    try {
      found.push(...certificatesIn(file, keystore));
    } catch {
      found.push((await loadKeystore(folder, { keystore, keyFile: '', keystorePassword: password })).certificate);
    }
  }
  if (found.length === 0) throw unusable(path, 'it holds no certificate');
  return found;
}

/** Node opens PKCS#12 only for a socket, so this makes one that never connects. */
function certificateOf(options: SecureContextOptions): X509Certificate {
  const socket = new TLSSocket(new Socket(), { secureContext: createSecureContext(options) });
  const certificate = socket.getX509Certificate();
  socket.destroy();
  // OpenSSL takes a key of another algorithm without complaint, and then has no certificate to go with it.
  if (!certificate) throw new Error('different key types');
  return certificate;
}
