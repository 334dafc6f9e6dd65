import { isIP } from 'node:net';
import { quote, WaybillError } from '../errors.js';

export const DEFAULT_PORT = 6849;
export const DEFAULT_TARGET = `127.0.0.1:${DEFAULT_PORT}`;

/** Where calls go. */
export interface Target {
  /** Empty: the server's default Broker. */
  readonly broker: string;
  /** Each as HOST:PORT. Several are an active server and its standbys. */
  readonly addresses: readonly string[];
}

/** Reads `[BROKER@]HOST[:PORT][,HOST[:PORT]…]`. An IPv6 host with a port stands in brackets. */
export function parseTarget(text: string, defaultPort = DEFAULT_PORT): Target {
  const at = text.indexOf('@');
  const addresses = text.slice(at + 1).split(',');
  return {
    broker: text.slice(0, Math.max(at, 0)),
    addresses: addresses.map((address) => parseAddress(address.trim(), defaultPort) ?? refuse(text)),
  };
}

/** Gives HOST:PORT, or undefined if the text is not an address. */
export function parseAddress(text: string, defaultPort = DEFAULT_PORT): string | undefined {
  if (isIP(text) === 6) return `[${text}]:${defaultPort}`;
  const match = /^(\[[0-9a-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i.exec(text);
  const port = Number(match?.[2] ?? defaultPort);
  return match && port >= 1 && port <= 65535 ? `${match[1]}:${port}` : undefined;
}

export function isLoopback(address: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\]):\d+$/i.test(address);
}

function refuse(text: string): never {
  const message = `${quote(text)} is not a server address. Write [BROKER@]HOST[:PORT], such as ${DEFAULT_TARGET}.`;
  throw new WaybillError('INVALID_ARGUMENT', message);
}
