import { BlockList, isIP } from 'node:net';
import { quote, WaybillError } from './errors.js';

export interface Address {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** Reads HOST:PORT, with an IPv6 host in brackets. The port may be left out if there is a default. */
export function parseAddress(text: string, defaultPort?: number): Address {
  const [, ipv6, name, digits] = /^(?:\[([^\]]+)\]|([\w.-]{1,253}))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const host = ipv6 && isIP(ipv6) === 6 ? ipv6 : name;
  const port = digits ? Number(digits) : defaultPort;
  if (host && !/^\d+$/.test(host) && port !== undefined && port <= 65535) return { host, port };
  const form = defaultPort === undefined ? 'HOST:PORT' : 'HOST or HOST:PORT';
  const message = `${quote(text)} is not an address. Write ${form}, with a port up to 65535 and an IPv6 host in brackets.`;
  throw new WaybillError('INVALID_ARGUMENT', message);
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Whether only this machine can reach a host. Of names, only `localhost` counts. */
export function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family === 0 ? host.toLowerCase() === 'localhost' : LOOPBACK.check(host, family === 6 ? 'ipv6' : 'ipv4');
}
