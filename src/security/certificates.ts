import { X509Certificate } from 'node:crypto';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type Certificate, CertificateSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { nameInCertificate } from './distinguished-name.js';

export function describeCertificate(certificate: X509Certificate): Certificate {
  return create(CertificateSchema, {
    subject: nameInCertificate(certificate.subject),
    issuer: nameInCertificate(certificate.issuer),
    serialNumber: certificate.serialNumber,
    beginTime: timestampFromMs(Date.parse(certificate.validFrom)),
    endTime: timestampFromMs(Date.parse(certificate.validTo)),
  });
}

/** Completes "The certificate …" if it is not valid at that time. */
export function timeFault(certificate: X509Certificate, nowMs: number): string | undefined {
  const [begin, end] = [new Date(certificate.validFrom), new Date(certificate.validTo)];
  if (nowMs < begin.getTime()) return `is not valid before ${begin.toISOString()}`;
  return nowMs > end.getTime() ? `expired at ${end.toISOString()}` : undefined;
}

export function isPem(file: Buffer): boolean {
  return file.includes('-----BEGIN ');
}

/** The content of each PEM block with that label. A file that is not PEM is taken to be one such content. */
export function blocksIn(file: Buffer, label: string): Buffer[] {
  if (!isPem(file)) return [file];
  const blocks = file.toString('latin1').matchAll(new RegExp(`-----BEGIN ${label}-----([^-]*)`, 'g'));
  return [...blocks].map(([, base64]) => Buffer.from(base64, 'base64'));
}

export function pemOf(der: Buffer, label: string): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

export function certificatesIn(file: Buffer, path: string): X509Certificate[] {
  try {
    return blocksIn(file, 'CERTIFICATE').map((der) => new X509Certificate(der));
  } catch {
    throw unusable(path, 'it is not made of certificates in PEM or DER');
  }
}

export function unusable(path: string, cause: string): WaybillError {
  return new WaybillError('INVALID_TLS_CONFIG', `${quote(path)} cannot be used: ${cause}.`, { path });
}
