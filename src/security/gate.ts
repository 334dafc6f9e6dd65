import type { Socket } from 'node:net';
import { create } from '@bufbuild/protobuf';
import type { Connection } from '../../gen/ts/waybill/v1/client_pb.js';
import { type Identity, IdentitySchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { isLoopback } from '../base/address.js';
import type { Clock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import type { Caller } from './caller.js';
import { describeCertificate } from './certificates.js';
import { type Renewal, Renewals } from './renewals.js';
import { signInAdvice } from './roles.js';
import type { Handshake, Tls } from './tls.js';
import type { Token } from './tokens.js';
import { type Credential, isToken, type Verifier } from './verifier.js';

/** A connection, as the Gate needs to know it. */
export interface Peer {
  readonly record: Connection;
  readonly socket: Socket;
  /** Missing without TLS. */
  handshake?: Handshake;
}

/** What a Gate goes by. It is read afresh for each decision. */
export interface GateRules {
  readonly tls: Tls | undefined;
  readonly anonymousAllowed: boolean;
  readonly plainAllowed: boolean;
}

/** What a caller showed, kept so that it can be judged again when the rules change. */
interface Proof {
  readonly handshake: Handshake | undefined;
  /** The header `waybill-renewal`, if the caller gave one. */
  readonly renewalId: string | undefined;
  readonly renewal: Renewal | undefined;
  credential: Credential | undefined;
}

/** Settles who a caller is, on any port of any process. What that caller may do is for `Roles`. */
export class Gate {
  private readonly proofs = new WeakMap<Caller, Proof>();
  /** The latest on each connection, since its calls nearly always bring the same credentials. */
  private readonly callers = new WeakMap<Peer, Caller>();
  private readonly renewals: Renewals;

  constructor(
    private readonly rules: GateRules,
    private readonly verifier: Verifier,
    private readonly clock: Clock,
  ) {
    this.renewals = new Renewals((credential) => verifier.endOf(credential));
  }

  /**
   * A password or a token names the caller if there is one, and else the certificate does. Whatever is shown must be
   * good. It returns a promise only when a password must be hashed or a signature checked.
   */
  authenticate(peer: Peer, authorization: string | undefined, renewalId?: string): Caller | Promise<Caller> {
    if (authorization === undefined) return this.admit(peer, undefined, undefined);
    const refusal = this.connectionRefusal(peer.handshake);
    if (refusal) throw refusal;
    const host = peer.socket.remoteAddress ?? '';
    if (!peer.handshake && !isLoopback(host)) {
      const what = /^bearer /i.test(authorization) ? 'token' : 'password';
      const message = `A ${what} is taken only over TLS or loopback. Use the TLS port, and change this ${what}.`;
      throw new WaybillError('ENCRYPTION_REQUIRED', message);
    }
    const admit = (credential: Credential): Caller => {
      const caller = this.admit(peer, credential, renewalId || undefined);
      this.verifier.noteUse(credential, caller.connection);
      return caller;
    };
    const credential = this.verifier.verify(authorization, host, peer);
    return credential instanceof Promise ? credential.then(admit) : admit(credential);
  }

  /**
   * Why a caller who was let in would no longer be. One whose token or password has ended moves on to its renewal here.
   * Callers that the process made up for itself always pass.
   */
  refusalOf(caller: Caller): WaybillError | undefined {
    const proof = this.proofs.get(caller);
    if (!proof) return undefined;
    const { handshake, credential, renewal } = proof;
    const refusal = this.connectionRefusal(handshake);
    if (refusal) return refusal;
    if (!credential || !renewal) {
      if (handshake?.presented || this.rules.anonymousAllowed) return undefined;
      return unauthenticated(`This server lets in no anonymous caller. ${signInAdvice(Boolean(handshake))}`);
    }
    const lapse = this.verifier.refusalOf(credential);
    if (lapse) {
      if (this.verifier.refusalOf(renewal.best)) return lapse;
      proof.credential = renewal.best;
      Object.assign(caller, rightsOf(renewal.best));
    }
    this.verifier.noteUse(renewal.best, caller.connection);
    return undefined;
  }

  /** Lets a caller go on under what another, of the same identity, has shown. */
  renew(caller: Caller, by: Caller): void {
    const [renewal, credential] = [this.proofs.get(caller)?.renewal, this.proofs.get(by)?.credential];
    if (renewal && credential) this.renewals.offer(renewal, credential);
  }

  /** When the token or password of a caller ends. Infinity if it has no end. */
  endOf(caller: Caller): number {
    const credential = this.proofs.get(caller)?.credential;
    return credential ? this.verifier.endOf(credential) : Infinity;
  }

  tokenOf(caller: Caller): Token | undefined {
    const credential = this.proofs.get(caller)?.credential;
    return credential && isToken(credential) ? credential : undefined;
  }

  /** Whether the certificate that a caller showed, if any, would be good under other TLS settings. */
  wouldTrust(caller: Caller, tls: Tls | undefined): boolean {
    const presented = this.proofs.get(caller)?.handshake?.presented;
    return !presented || (tls?.trust !== undefined && !tls.trust.faultOf(presented, this.clock.now()));
  }

  private admit(peer: Peer, credential: Credential | undefined, renewalId: string | undefined): Caller {
    // A new call stands on what it shows, and never on a renewal.
    const lapse = credential && this.verifier.refusalOf(credential);
    if (lapse) throw lapse;
    let caller = this.callers.get(peer);
    const proof = caller && this.proofs.get(caller);
    if (!caller || proof?.credential !== credential || proof?.renewalId !== renewalId) {
      caller = callerOf(peer, credential);
      const renewal = credential && this.renewals.join(renewalId ?? peer, credential);
      this.proofs.set(caller, { handshake: peer.handshake, credential, renewalId, renewal });
      this.callers.set(peer, caller);
    }
    const refusal = this.refusalOf(caller);
    if (refusal) throw refusal;
    // For the list of connections. Callers have copies, so none of them takes on another's identity.
    Object.assign(peer.record, caller.connection);
    return caller;
  }

  private connectionRefusal(handshake: Handshake | undefined): WaybillError | undefined {
    if (!handshake) {
      if (this.rules.plainAllowed) return undefined;
      return new WaybillError('ENCRYPTION_REQUIRED', 'This server takes calls only over TLS.');
    }
    const { presented, needsCertificate } = handshake;
    if (!presented) return needsCertificate ? unauthenticated('This port needs a client certificate.') : undefined;
    const trust = this.rules.tls?.trust;
    const fault = trust ? trust.faultOf(presented, this.clock.now()) : 'is not trusted: the server has no trust store';
    if (!fault) return undefined;
    const { subject, issuer } = describeCertificate(presented.certificates[0]);
    return unauthenticated(`The certificate of ${quote(subject)}, issued by ${quote(issuer)}, ${fault}.`);
  }
}

function callerOf({ record, handshake }: Peer, credential: Credential | undefined): Caller {
  const certificate = handshake?.presented && describeCertificate(handshake.presented.certificates[0]);
  let identity: Identity | undefined;
  if (credential) {
    identity = create(IdentitySchema, { user: credential.name, authenticator: credential.authenticator });
  } else if (certificate) {
    if (!certificate.subject) throw unauthenticated('The certificate has no subject, so it names nobody.');
    identity = create(IdentitySchema, { user: certificate.subject, authenticator: certificate.issuer });
  }
  const connection = {
    ...record,
    identity,
    certificate,
    authProtocol: credential ? (isToken(credential) ? 'bearer' : 'basic') : certificate ? 'certificate' : '',
    tlsVersion: handshake ? (handshake.socket.getProtocol() ?? 'TLS') : '',
    tlsCipher: handshake?.socket.getCipher()?.standardName ?? '',
  };
  return { connection, ...rightsOf(credential) };
}

function rightsOf(credential: Credential | undefined): Omit<Caller, 'connection'> {
  const claimedGroups = credential && isToken(credential) ? credential.claimedGroups : [];
  return { accessLabel: credential?.accessLabel ?? '', claimedGroups };
}

function unauthenticated(message: string): WaybillError {
  return new WaybillError('UNAUTHENTICATED', message);
}
