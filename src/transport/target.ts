import { formatAddress, parseAddress } from '../base/address.js';
import { quote, WaybillError } from '../base/errors.js';

export const DEFAULT_PORT = 6849;
export const DEFAULT_TARGET = `127.0.0.1:${DEFAULT_PORT}`;

/** Where calls go. */
export interface Target {
  /** Empty: the server's default Broker. */
  readonly broker: string;
  /** Each as HOST:PORT. Several are an active server and its standbys. */
  readonly addresses: readonly string[];
}

/** Reads `[BROKER@]HOST[:PORT][,HOST[:PORT]…]`. An IPv6 host stands in brackets. */
export function parseTarget(text: string, defaultPort = DEFAULT_PORT): Target {
  const at = text.indexOf('@');
  const addresses = text.slice(at + 1).split(',');
  return {
    broker: text.slice(0, Math.max(at, 0)),
    addresses: addresses.map((address) => dialable(address.trim(), defaultPort) ?? refuse(text)),
  };
}

/** Gives HOST:PORT, or undefined if the text is not an address that can be dialled. */
export function dialable(text: string, defaultPort = DEFAULT_PORT): string | undefined {
  try {
    const address = parseAddress(text, defaultPort);
    return address.port === 0 ? undefined : formatAddress(address);
  } catch {
    return undefined;
  }
}

function refuse(text: string): never {
  const message = `${quote(text)} is not a server address. Write [BROKER@]HOST[:PORT], such as ${DEFAULT_TARGET}.`;
  throw new WaybillError('INVALID_ARGUMENT', message);
}
