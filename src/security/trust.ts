import { createHash, type X509Certificate } from 'node:crypto';
import type { TlsSettings } from '../../gen/ts/waybill/v1/security_pb.js';
import { quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { certificatesIn, timeFault, unusable } from './certificates.js';
import type { ConfigFolder } from './config-folder.js';
import { nameInCertificate } from './distinguished-name.js';
import { Revocations } from './revocations.js';

/** What the far end of a connection showed in its handshake. */
export interface Presented {
  /** Its own certificate first. */
  readonly certificates: readonly X509Certificate[];
  /** What OpenSSL found wrong, such as CERT_REVOKED. */
  readonly handshakeError: string | undefined;
}

/** A chain that was found good stays so until one of its certificates expires. */
type Verdict = { readonly fault: string } | { readonly fault?: undefined; readonly untilMs: number };

const HANDSHAKE_FAULTS: Readonly<Record<string, string>> = {
  CERT_REVOKED: 'has been revoked',
  CERT_HAS_EXPIRED: 'has expired',
  INVALID_PURPOSE: 'is not meant for clients: its extended key usage lacks clientAuth',
  UNABLE_TO_GET_CRL: 'cannot be checked, because the server has no revocation list from one of its authorities',
  CRL_HAS_EXPIRED: "cannot be checked, because the server's revocation list is out of date",
  CRL_SIGNATURE_FAILURE: "cannot be checked, because the server's revocation list has a wrong signature",
};

/**
 * Whose certificates a server believes. OpenSSL has the first word, in the handshake. This adds the limit on depth, and
 * holds an open connection to the trust store, the revocation lists and the time as they are now.
 */
export class Trust {
  /** Changes with the authorities and with what they have revoked, but not when a list is merely renewed. */
  readonly digest: string;
  private readonly verdicts = new WeakMap<Presented, Verdict>();

  private constructor(
    readonly authorities: readonly X509Certificate[],
    readonly revocations: Revocations,
    private readonly depth: number,
  ) {
    const facts = [...authorities.map(({ fingerprint256 }) => fingerprint256), ...revocations.entries()];
    this.digest = createHash('sha256').update(facts.sort().join()).digest('hex');
  }

  static async load(folder: ConfigFolder, { truststore, revocationList, chainDepth }: TlsSettings): Promise<Trust> {
    const authorities: X509Certificate[] = [];
    for (const path of await folder.filesAt(truststore)) {
      authorities.push(...certificatesIn(await folder.read(path), path));
    }
    if (authorities.length === 0) throw unusable(truststore, 'it holds no certificate');
    const revocations = new Revocations();
    if (revocationList) {
      for (const path of await folder.filesAt(revocationList)) revocations.add(await folder.read(path), path);
      if (revocations.pems.length === 0) throw unusable(revocationList, 'it holds no revocation list');
    }
    return new Trust(authorities, revocations, chainDepth || LIMITS.chainDepth);
  }

  /** Completes "The certificate …" if it is not to be believed. */
  faultOf(presented: Presented, nowMs: number): string | undefined {
    let verdict = this.verdicts.get(presented);
    if (!verdict || (verdict.fault === undefined && nowMs > verdict.untilMs)) {
      this.verdicts.set(presented, (verdict = this.judge(presented, nowMs)));
    }
    return verdict.fault;
  }

  private judge({ certificates, handshakeError }: Presented, nowMs: number): Verdict {
    const chain = this.chainOf(certificates);
    if (!chain) return { fault: "is not from an authority in the server's trust store" };
    if (chain.length - 1 > this.depth) return { fault: `has more authorities above it than the limit, ${this.depth}` };
    for (const certificate of chain) {
      const fault = this.revocations.has(certificate) ? 'has been revoked' : timeFault(certificate, nowMs);
      const name = quote(nameInCertificate(certificate.subject));
      if (fault) return { fault: certificate === chain[0] ? fault : `rests on ${name}, which ${fault}` };
    }
    if (handshakeError) return { fault: HANDSHAKE_FAULTS[handshakeError] ?? `was refused with ${handshakeError}` };
    return { untilMs: Math.min(...chain.map(({ validTo }) => Date.parse(validTo))) };
  }

  /** From the peer's own certificate up to a trusted root, each link checked by its signature. */
  private chainOf([own, ...others]: readonly X509Certificate[]): X509Certificate[] | undefined {
    const isTrusted = ({ raw }: X509Certificate): boolean => this.authorities.some((known) => known.raw.equals(raw));
    // Of an authority that was renewed under the same key, the latest certificate counts.
    const latestFirst = [...this.authorities].sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo));
    const candidates = [...latestFirst, ...others];
    const chain = [own];
    for (let last = own; last.subject !== last.issuer || !isTrusted(last); last = chain.at(-1)!) {
      const issuer = candidates.find(
        (candidate) => !chain.includes(candidate) && last.checkIssued(candidate) && last.verify(candidate.publicKey),
      );
      if (!issuer) return undefined;
      chain.push(issuer);
    }
    return chain;
  }
}
