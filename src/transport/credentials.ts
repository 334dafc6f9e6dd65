import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext, type PeerCertificate, type SecureContext } from 'node:tls';
import { ChannelCredentials, Metadata } from '@grpc/grpc-js';
import { isLoopback, parseAddress } from '../base/address.js';
import { messageOf, WaybillError } from '../base/errors.js';
import { systemAuthorities } from '../base/system-authorities.js';

/** Who the caller is, and whom it trusts. Certificates and keys are PEM text, not paths. */
export interface Credentials {
  readonly user?: string;
  readonly password?: string;
  /** A file whose first line is the password. It is watched, so a new password takes over without a break. */
  readonly passwordFile?: string;
  /** A bearer token, in place of a user. A function is called again when half of its last token's time is over. */
  readonly token?: string | (() => string | Promise<string>);
  /** A file whose first line is a bearer token. It is watched, so a new token takes over without a break. */
  readonly tokenFile?: string;
  /** Use TLS with the system's trusted authorities. `ca` and `certificate` imply it. */
  readonly tls?: boolean;
  /** The authorities that may vouch for the server. */
  readonly ca?: string | Buffer;
  /** The caller's own certificate chain, for mutual TLS. */
  readonly certificate?: string | Buffer;
  readonly key?: string | Buffer;
  /** In place of `ca`, `certificate` and `key`, for what PEM text cannot say, such as a PKCS#12 keystore. */
  readonly secureContext?: SecureContext;
  /** The name to expect in the server's certificate, if it is not the host that is dialled. */
  readonly serverName?: string;
}

export function usesTls({ tls, ca, certificate, secureContext }: Credentials): boolean {
  return tls === true || ca !== undefined || certificate !== undefined || secureContext !== undefined;
}

export function channelCredentials(credentials: Credentials, address: string): ChannelCredentials {
  if (!usesTls(credentials)) return ChannelCredentials.createInsecure();
  const name = credentials.serverName ?? parseAddress(address).host;
  const verify = { checkServerIdentity: (_: string, shown: PeerCertificate) => checkServerIdentity(name, shown) };
  const onlyTls = (credentials.ca ?? credentials.certificate ?? credentials.key) === undefined;
  const context = credentials.secureContext ?? (onlyTls ? systemContext() : undefined);
  if (context) return ChannelCredentials.createFromSecureContext(context, verify);
  const { ca: given = systemAuthorities() } = credentials;
  const [ca, key, certificate] = [given, credentials.key, credentials.certificate].map((pem) =>
    pem === undefined ? null : Buffer.from(pem),
  );
  try {
    return ChannelCredentials.createSsl(ca, key, certificate, verify);
  } catch (error) {
    throw new WaybillError('INVALID_TLS_CONFIG', `The certificate or key cannot be used: ${messageOf(error)}`);
  }
}

let system: { ca: string; context: SecureContext } | undefined;

/** Shared, since parsing the system's authorities takes tens of milliseconds. */
function systemContext(): SecureContext {
  const ca = systemAuthorities();
  if (system?.ca !== ca) system = { ca, context: createSecureContext({ ca }) };
  return system.context;
}

/**
 * The name that a handshake announces. TLS forbids an IP address there, and grpc-js cannot leave the name out, so a
 * reserved one stands in. The certificate is checked against the address all the same.
 */
export function announcedName({ serverName }: Credentials, address: string): string {
  const name = serverName ?? parseAddress(address).host;
  return isIP(name) ? 'address.invalid' : name;
}

/** A password or a token crosses only TLS or loopback. */
export function checkPrivate(credentials: Credentials, address: string): void {
  if (usesTls(credentials) || isLoopback(parseAddress(address).host)) return;
  const secret = (credentials.token ?? credentials.tokenFile) === undefined ? 'password' : 'token';
  throw new WaybillError('ENCRYPTION_REQUIRED', `A ${secret} is not sent to ${address} without TLS. Turn TLS on.`);
}

/** The headers of every call to an address, apart from `authorization`. */
export function callMetadata(credentials: Credentials, address: string, renewalId: string | undefined): Metadata {
  const metadata = new Metadata();
  if ((credentials.user ?? credentials.token ?? credentials.tokenFile) !== undefined)
    checkPrivate(credentials, address);
  if (renewalId) metadata.set('waybill-renewal', renewalId);
  return metadata;
}
