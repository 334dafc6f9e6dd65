import { ChannelCredentials, Metadata } from '@grpc/grpc-js';
import { isLoopback, parseAddress } from '../address.js';
import { messageOf, WaybillError } from '../errors.js';

/** Who the caller is, and whom it trusts. Certificates and keys are PEM text, not paths. */
export interface Credentials {
  readonly user?: string;
  readonly password?: string;
  /** Use TLS with the system's trusted authorities. `ca` and `certificate` imply it. */
  readonly tls?: boolean;
  /** The authorities that may vouch for the server. */
  readonly ca?: string | Buffer;
  /** The caller's own certificate chain, for mutual TLS. */
  readonly certificate?: string | Buffer;
  readonly key?: string | Buffer;
  /** The name to expect in the server's certificate, if it is not the host that is dialled. */
  readonly serverName?: string;
}

export function usesTls({ tls, ca, certificate }: Credentials): boolean {
  return tls === true || ca !== undefined || certificate !== undefined;
}

export function channelCredentials(credentials: Credentials): ChannelCredentials {
  if (!usesTls(credentials)) return ChannelCredentials.createInsecure();
  const [ca, key, certificate] = [credentials.ca, credentials.key, credentials.certificate].map((pem) =>
    pem === undefined ? null : Buffer.from(pem),
  );
  try {
    return ChannelCredentials.createSsl(ca, key, certificate);
  } catch (error) {
    throw new WaybillError('INVALID_TLS_CONFIG', `The certificate or key cannot be used: ${messageOf(error)}`);
  }
}

/** The headers of every call to an address. A password crosses only TLS or loopback. */
export function callMetadata(credentials: Credentials, address: string): Metadata {
  const metadata = new Metadata();
  if (credentials.user === undefined) return metadata;
  if (!usesTls(credentials) && !isLoopback(parseAddress(address).host)) {
    throw new WaybillError('ENCRYPTION_REQUIRED', `A password is not sent to ${address} without TLS. Turn TLS on.`);
  }
  const pair = Buffer.from(`${credentials.user}:${credentials.password ?? ''}`);
  metadata.set('authorization', `Basic ${pair.toString('base64')}`);
  return metadata;
}
