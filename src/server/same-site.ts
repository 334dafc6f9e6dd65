import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { quote, WaybillError } from '../base/errors.js';

/**
 * Refuses a request that was sent to a name which is not this server's. Any site can point its own name at 127.0.0.1
 * (DNS rebinding), and its pages then count as the same origin. An IP address cannot be pointed elsewhere, and over TLS
 * the browser has checked the name against the certificate.
 */
export function hostRefusal(request: IncomingMessage, names: readonly string[]): WaybillError | undefined {
  const { host = '' } = request.headers;
  const [, ipv6, other] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d{1,5})?$/i.exec(host) ?? [];
  const name = (ipv6 ?? other ?? '').toLowerCase();
  const known = isIP(name) !== 0 || name === 'localhost' || names.some((own) => own.toLowerCase() === name);
  if (name !== '' && (known || 'encrypted' in request.socket)) return undefined;
  const message = `This server does not answer to the name ${quote(name || host)}. Use its IP address, or add the name to --http-names.`;
  return new WaybillError('PERMISSION_DENIED', message, { header: 'host' });
}

/**
 * Refuses a request that a page of another origin made. Another port of the same machine is another origin. The scheme
 * is not compared, since a proxy may have taken the TLS off. Programs other than browsers send neither header.
 */
export function originRefusal({ headers }: IncomingMessage): WaybillError | undefined {
  const { origin, host = '', 'sec-fetch-site': site = 'none' } = headers;
  const sameOrigin = origin === undefined || /^https?:\/\/(.+)$/.exec(origin)?.[1].toLowerCase() === host.toLowerCase();
  if (sameOrigin && (site === 'none' || site === 'same-origin')) return undefined;
  const message = 'A page of another site may not call this server. A proxy must pass the Host header on unchanged.';
  return new WaybillError('PERMISSION_DENIED', message, { header: 'origin' });
}
