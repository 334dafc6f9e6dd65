import type { Socket } from 'node:net';
import { create } from '@bufbuild/protobuf';
import type { Connection } from '../../gen/ts/waybill/v1/client_pb.js';
import { type Identity, IdentitySchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { isLoopback } from '../base/address.js';
import type { Clock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import type { Caller } from './caller.js';
import { describeCertificate } from './certificates.js';
import { Logins } from './logins.js';
import { signInAdvice } from './roles.js';
import type { Handshake, Tls } from './tls.js';
import type { Account, Users } from './users.js';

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
  readonly account: Account | undefined;
}

/** Settles who a caller is, on any port of any process. What that caller may do is for `Roles`. */
export class Gate {
  private readonly logins: Logins;
  private readonly proofs = new WeakMap<Caller, Proof>();
  /** The latest on each connection, since its calls nearly always bring the same credentials. */
  private readonly callers = new WeakMap<Peer, Caller>();

  constructor(
    private readonly rules: GateRules,
    private readonly users: Users,
    private readonly clock: Clock,
  ) {
    this.logins = new Logins(users, clock);
  }

  /**
   * A password names the caller if there is one, and else the certificate does. Whatever is shown must be good.
   * It returns a promise only when a password must be hashed.
   */
  authenticate(peer: Peer, authorization: string | undefined): Caller | Promise<Caller> {
    if (authorization === undefined) return this.admit(peer, undefined);
    const refusal = this.connectionRefusal(peer.handshake);
    if (refusal) throw refusal;
    const host = peer.socket.remoteAddress ?? '';
    if (!peer.handshake && !isLoopback(host)) {
      const message = 'A password is taken only over TLS or loopback. Use the TLS port, and change this password.';
      throw new WaybillError('ENCRYPTION_REQUIRED', message);
    }
    const account = this.logins.verify(authorization, host, peer);
    return account instanceof Promise ? account.then((found) => this.admit(peer, found)) : this.admit(peer, account);
  }

  /** Why a caller who was let in would no longer be. Callers that the process made up for itself always pass. */
  refusalOf(caller: Caller): WaybillError | undefined {
    const proof = this.proofs.get(caller);
    if (!proof) return undefined;
    const { handshake, account } = proof;
    const refusal = this.connectionRefusal(handshake);
    if (refusal) return refusal;
    if (account && !this.users.holds(account)) {
      return unauthenticated(`The user ${quote(account.name)} has been changed or removed.`);
    }
    if (account || handshake?.presented || this.rules.anonymousAllowed) return undefined;
    return unauthenticated(`This server lets in no anonymous caller. ${signInAdvice(Boolean(handshake))}`);
  }

  /** Whether the certificate that a caller showed, if any, would be good under other TLS settings. */
  wouldTrust(caller: Caller, tls: Tls | undefined): boolean {
    const presented = this.proofs.get(caller)?.handshake?.presented;
    return !presented || (tls?.trust !== undefined && !tls.trust.faultOf(presented, this.clock.now()));
  }

  private admit(peer: Peer, account: Account | undefined): Caller {
    let caller = this.callers.get(peer);
    if (!caller || this.proofs.get(caller)?.account !== account) {
      caller = callerOf(peer, account);
      this.proofs.set(caller, { handshake: peer.handshake, account });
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

function callerOf({ record, handshake }: Peer, account: Account | undefined): Caller {
  const certificate = handshake?.presented && describeCertificate(handshake.presented.certificates[0]);
  let identity: Identity | undefined;
  if (account) {
    identity = create(IdentitySchema, { user: account.name, authenticator: account.authenticator });
  } else if (certificate) {
    if (!certificate.subject) throw unauthenticated('The certificate has no subject, so it names nobody.');
    identity = create(IdentitySchema, { user: certificate.subject, authenticator: certificate.issuer });
  }
  const connection = {
    ...record,
    identity,
    certificate,
    authProtocol: account ? 'basic' : certificate ? 'certificate' : '',
    tlsVersion: handshake ? (handshake.socket.getProtocol() ?? 'TLS') : '',
    tlsCipher: handshake?.socket.getCipher()?.standardName ?? '',
  };
  return { connection, accessLabel: account?.accessLabel ?? '' };
}

function unauthenticated(message: string): WaybillError {
  return new WaybillError('UNAUTHENTICATED', message);
}
