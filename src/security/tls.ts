import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import * as tls from 'node:tls';
import type { TlsSettings } from '../../gen/ts/waybill/v1/security_pb.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { systemAuthorities } from '../base/system-authorities.js';
import { timeFault, unusable } from './certificates.js';
import type { ConfigFolder } from './config-folder.js';
import { loadKeystore } from './keystore.js';
import { type Presented, Trust } from './trust.js';

const VERSIONS = ['TLSv1.2', 'TLSv1.3'] as const;
const DEFAULT_CIPHERS =
  'TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256:ECDHE+AESGCM:ECDHE+CHACHA20';
/** A resumed session shows no chain, and a renegotiated one could change its certificate. */
const SECURE_OPTIONS = constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION;
/** Chains are cut here, so that a stranger cannot have the server check signatures without end. */
const LONGEST_CHAIN = 32;

/** A connection whose handshake is done. */
export interface Handshake {
  readonly socket: tls.TLSSocket;
  /** Whether the port lets in only those who show a certificate. */
  readonly needsCertificate: boolean;
  readonly presented: Presented | undefined;
}

export interface AcceptorOptions {
  readonly protocol: 'h2' | 'http/1.1';
  readonly clientCertificate: 'none' | 'optional' | 'required';
  readonly onSecure: (handshake: Handshake) => void;
}

/** TLS settings with their files read and checked. It never changes: new settings or files make a new one. */
export class Tls {
  private readonly servers = new WeakMap<AcceptorOptions, tls.Server>();

  private constructor(
    readonly settings: TlsSettings,
    readonly certificate: X509Certificate,
    /** Missing if there is no trust store. */
    readonly trust: Trust | undefined,
    /** For calls to other servers, with this server's certificate and trust store. */
    readonly context: tls.SecureContext,
    private readonly options: tls.SecureContextOptions,
  ) {}

  static async load(folder: ConfigFolder, settings: TlsSettings, nowMs: number): Promise<Tls> {
    if (!settings.keystore) throw invalid('keystore', "must name the file with the server's certificate");
    if (settings.revocationList && !settings.truststore) throw invalid('revocation_list', 'needs a truststore');
    if (settings.chainDepth > LONGEST_CHAIN) throw invalid('chain_depth', `is at most ${LONGEST_CHAIN}`);
    const protocol = protocolOptions(settings);
    const keystore = await loadKeystore(folder, settings);
    const fault = timeFault(keystore.certificate, nowMs);
    if (fault) throw unusable(settings.keystore, `its certificate ${fault}`);
    const trust = settings.truststore ? await Trust.load(folder, settings) : undefined;
    const options = {
      ...keystore.options,
      ...protocol,
      ca: trust?.authorities.map(String),
      crl: trust?.revocations.pems,
    };
    const context = contextOf({ ...options, ca: options.ca ?? systemAuthorities() });
    const loaded = new Tls(settings, keystore.certificate, trust, context, options);
    await loaded.tryHandshake();
    return loaded;
  }

  /**
   * Runs the handshake of a socket that has just been accepted. A bad client certificate does not fail it, since TLS
   * could not say why: the Gate refuses each call on that connection instead, with the reason.
   */
  accept(socket: Socket, acceptor: AcceptorOptions): void {
    let server = this.servers.get(acceptor);
    if (!server) this.servers.set(acceptor, (server = this.serverFor(acceptor)));
    server.emit('connection', socket);
  }

  private serverFor({ protocol, clientCertificate, onSecure }: AcceptorOptions): tls.Server {
    const options: tls.TlsOptions = {
      ...this.options,
      ALPNProtocols: [protocol],
      requestCert: clientCertificate !== 'none' && this.trust !== undefined,
      rejectUnauthorized: false,
      handshakeTimeout: LIMITS.handshakeMs,
      secureOptions: SECURE_OPTIONS,
    };
    const server = tls.createServer(options, (socket) => {
      socket.on('error', () => socket.destroy());
      onSecure({ socket, needsCertificate: clientCertificate === 'required', presented: presentedOn(socket) });
    });
    return server.on('tlsClientError', (_error, socket) => socket.destroy());
  }

  /** Versions, ciphers and a key can each be sound and still have nothing in common. Only a handshake shows that. */
  private async tryHandshake(): Promise<void> {
    const [near, far] = pipePair();
    const server = new tls.TLSSocket(far, { isServer: true, secureContext: this.context });
    const { ciphers } = this.options;
    // The peer is this process, so there is nobody to verify.
    const client = tls.connect({ socket: near, ciphers, minVersion: 'TLSv1.2', rejectUnauthorized: false });
    await new Promise((resolve, reject) => {
      const fail = (): void => reject(invalid('cipher_suites', 'has none that fits the versions and the key'));
      server.on('error', fail);
      client.on('error', fail).on('secureConnect', resolve);
    }).finally(() => [client, server].forEach((socket) => socket.destroy()));
  }
}

function protocolOptions({ minVersion, maxVersion, cipherSuites }: TlsSettings): tls.SecureContextOptions {
  const min = versionOf('min_version', minVersion || 'TLSv1.2');
  const max = versionOf('max_version', maxVersion || 'TLSv1.3');
  if (min > max) throw invalid('min_version', 'is above max_version');
  // A list that names only suites of TLS 1.3 has nothing to strike out.
  const older = cipherSuites.split(':').some((suite) => suite !== '' && !suite.startsWith('TLS_'));
  const ciphers = older ? `${cipherSuites}:!aNULL:!eNULL` : cipherSuites || DEFAULT_CIPHERS;
  try {
    tls.createSecureContext({ ciphers });
  } catch {
    throw invalid(
      'cipher_suites',
      `is ${quote(cipherSuites)}, which names no usable suite. "openssl ciphers" lists them`,
    );
  }
  return { minVersion: min, maxVersion: max, ciphers };
}

function versionOf(field: string, text: string): tls.SecureVersion {
  const version = VERSIONS.find((known) => known === text);
  if (version) return version;
  throw invalid(field, `is ${quote(text)}, but must be ${VERSIONS.join(' or ')}`);
}

function contextOf(options: tls.SecureContextOptions): tls.SecureContext {
  try {
    return tls.createSecureContext(options);
  } catch (error) {
    throw new WaybillError('INVALID_TLS_CONFIG', `OpenSSL refuses the TLS settings: ${messageOf(error)}.`);
  }
}

function presentedOn(socket: tls.TLSSocket): Presented | undefined {
  const seen = new Set<tls.DetailedPeerCertificate>();
  let link: tls.DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  for (; link?.raw && !seen.has(link) && seen.size <= LONGEST_CHAIN; link = link.issuerCertificate) seen.add(link);
  if (seen.size === 0) return undefined;
  return {
    certificates: [...seen].map(({ raw }) => new X509Certificate(raw)),
    handshakeError: socket.authorized ? undefined : String(socket.authorizationError),
  };
}

function pipePair(): [Duplex, Duplex] {
  const end = (other: number): Duplex =>
    new Duplex({
      read: () => undefined,
      write(chunk, _encoding, done) {
        setImmediate(() => ends[other].push(chunk));
        done();
      },
    });
  const ends: [Duplex, Duplex] = [end(1), end(0)];
  return ends;
}

function invalid(field: string, fault: string): WaybillError {
  return new WaybillError('INVALID_TLS_CONFIG', `tls.${field} ${fault}.`, { field: `tls.${field}` });
}
