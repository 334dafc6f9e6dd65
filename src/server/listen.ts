import { once } from 'node:events';
import type { AddressInfo, Server as NetServer } from 'node:net';
import { type Address, formatAddress } from '../base/address.js';
import { messageOf, WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use, perhaps by another Waybill server',
  EACCES: 'this user may not open that port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
  EAI_AGAIN: 'the host name could not be looked up',
};

/** Binds a listener, and returns the address with the port that it got. `flag` is what a user changes if that fails. */
export async function listen(listener: NetServer, address: Address, flag: string, log: Log): Promise<Address> {
  try {
    await once(listener.listen(address.port, address.host), 'listening');
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    const cause = CAUSES[code] ?? messageOf(error);
    const message = `Cannot listen on ${formatAddress(address)}: ${cause}. Choose another address with ${flag}.`;
    throw new WaybillError('INVALID_ARGUMENT', message, { code }, { cause: error });
  }
  listener.on('error', (error) => log.warning('ACCEPT_FAILED', `A connection was not accepted: ${error.message}.`));
  return { host: address.host, port: (listener.address() as AddressInfo).port };
}
