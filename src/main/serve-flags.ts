import type { Address } from '../base/address.js';

export const DEFAULT_DATA = './waybill-data';
export const DEFAULT_HTTP: Address = { host: '127.0.0.1', port: 6851 };

/** The flags of `waybill serve`, parsed. Times are in milliseconds and sizes in bytes. */
export interface ServeFlags {
  readonly data: string;
  readonly store?: string;
  readonly listen: Address;
  readonly advertise?: Address;
  readonly http?: Address | 'off';
  readonly httpNames?: readonly string[];
  readonly broker: string;
  readonly config?: string;
  readonly configDir?: string;
  readonly tlsPort?: number;
  readonly mutualTlsPort?: number;
  readonly allowAnonymous: boolean;
  readonly recovery: boolean;
  readonly maxConnections: number;
  readonly diskReserve: number;
  readonly memoryBudget?: number;
  readonly keepalive: number;
  readonly keepaliveTimeout: number;
  readonly snmpCommunity: string;
  readonly otlp?: URL;
}
