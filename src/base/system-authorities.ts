import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';

/** Where Debian and Alpine, Red Hat, SUSE, and macOS and the BSDs keep their bundle. The first that exists counts. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const FOLDER = '/etc/ssl/certs';
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Node has this from 22.15, and reads the stores of macOS and Windows with it. */
const { getCACertificates } = tls as { getCACertificates?: (store: 'system') => string[] };

let known: { places: string; pem: string } | undefined;

/**
 * The authorities that this machine trusts, as PEM. Node alone trusts only those that it was built with. These are
 * added: the system's store, which SSL_CERT_FILE and SSL_CERT_DIR can move, and the files that Node and gRPC are told of.
 */
export function systemAuthorities(): string {
  const { SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS, GRPC_DEFAULT_SSL_ROOTS_FILE_PATH } = process.env;
  const places = [SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS, GRPC_DEFAULT_SSL_ROOTS_FILE_PATH].join('\0');
  if (known?.places === places) return known.pem;
  const texts = [
    ...tls.rootCertificates,
    ...(getCACertificates?.('system') ?? []),
    (SSL_CERT_FILE ? [SSL_CERT_FILE] : BUNDLES).map(textOf).find(Boolean) ?? '',
    ...(SSL_CERT_DIR || FOLDER).split(delimiter).flatMap(hashedFilesIn).map(textOf),
    ...[NODE_EXTRA_CA_CERTS, GRPC_DEFAULT_SSL_ROOTS_FILE_PATH].map(textOf),
  ];
  const blocks = texts.flatMap((text) => text.match(CERTIFICATE) ?? []);
  const distinct = new Map(blocks.map((block) => [block.replace(/\s/g, ''), block]));
  known = { places, pem: [...distinct.values()].filter(isCertificate).join('\n') };
  return known.pem;
}

/** OpenSSL trusts only the files of a folder that are named by a hash. Others there may be anything. */
function hashedFilesIn(folder: string): string[] {
  try {
    return readdirSync(folder).flatMap((name) => (/^[\da-f]{8}\.\d+$/.test(name) ? [join(folder, name)] : []));
  } catch {
    return [];
  }
}

function textOf(path: string | undefined): string {
  try {
    return path ? readFileSync(path, 'latin1') : '';
  } catch {
    return '';
  }
}

/** OpenSSL stops reading a list at a damaged certificate, which would drop all that follow. */
function isCertificate(pem: string): boolean {
  try {
    return Boolean(new X509Certificate(pem));
  } catch {
    return false;
  }
}
