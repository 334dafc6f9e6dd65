import { dirname, resolve } from 'node:path';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isPostgresUrl } from '../store/postgres/url.js';

/** What the supervisor's file says of one server. */
export interface Entry {
  readonly name: string;
  readonly autostart: boolean;
  /** Of `waybill serve`, by name. */
  readonly flags: Readonly<Record<string, string | undefined>>;
  /** Its data folder as a whole path, or its database's URL. */
  readonly location: string;
  /** Where relative paths start: the folder of the file. */
  readonly folder: string;
}

/** Throws unless `waybill serve` has that flag and takes that value. */
export type FlagCheck = (flag: string, value: string) => void;

const NAME = /^[A-Za-z\d][\w.-]{0,63}$/;

/** Reads `{"servers": {NAME: {FLAG: VALUE, …}, …}}`. No error repeats a value, since one may be a password. */
export function parseEntries(path: string, text: string, checkFlag: FlagCheck): Map<string, Entry> {
  try {
    const { servers, ...others } = objectOf(parseJson(text), 'It');
    const [stray] = Object.keys(others);
    if (stray !== undefined) throw new Error(`It has ${quote(stray)}, where only "servers" belongs.`);
    const named = Object.entries(objectOf(servers, '"servers"'));
    if (named.length > LIMITS.supervisedServers) throw new Error(`It has over ${LIMITS.supervisedServers} servers.`);
    const entries = new Map(named.map(([name, value]) => [name, entryOf(name, value, path, checkFlag)]));
    checkApart([...entries.values()]);
    return entries;
  } catch (error) {
    throw new WaybillError('INVALID_CONFIG', `${quote(path)} cannot be used. ${messageOf(error)}`, { file: path });
  }
}

/** Servers may share a database, where all but one stand by, but not a folder. */
export function checkApart(entries: readonly Entry[]): void {
  const owners = new Map<string, string>();
  for (const { name, location } of entries.filter((entry) => !isPostgresUrl(entry.location))) {
    const other = owners.get(location);
    if (other)
      throw new WaybillError('INVALID_CONFIG', `${quote(other)} and ${quote(name)} have the same data folder.`);
    owners.set(location, name);
  }
}

function entryOf(name: string, value: unknown, path: string, checkFlag: FlagCheck): Entry {
  const server = `The server ${quote(name)}`;
  if (!NAME.test(name)) throw new Error(`${server} needs a name of up to 64 letters, digits, ".", "-" and "_".`);
  const { autostart = true, ...given } = objectOf(value, server);
  if (typeof autostart !== 'boolean') throw new Error(`${server} must have true or false for "autostart".`);
  const flags: Record<string, string> = {};
  for (const [flag, setting] of Object.entries(given)) {
    const text = typeof setting === 'boolean' ? (setting ? 'on' : 'off') : setting;
    try {
      if (typeof text !== 'string' && typeof text !== 'number')
        throw new Error('Give a text, a number, true or false.');
      if (String(text).includes('\0')) throw new Error('It holds a zero byte.');
      checkFlag(flag, String(text));
    } catch (error) {
      throw new Error(`${server} has a faulty ${quote(flag)}. ${messageOf(error)}`, { cause: error });
    }
    flags[flag] = String(text);
  }
  if (!('data' in flags || 'store' in flags)) throw new Error(`${server} needs "data" or "store".`);
  const folder = dirname(resolve(path));
  return { name, autostart, flags, folder, location: 'store' in flags ? flags.store : resolve(folder, flags.data) };
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    const line = position && text.slice(0, Number(position)).split('\n').length;
    throw new Error(`It is not JSON${line ? `: see line ${line}` : ''}.`, { cause: error });
  }
}

function objectOf(value: unknown, what: string): Record<string, unknown> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new Error(`${what} must be a JSON object.`);
}
