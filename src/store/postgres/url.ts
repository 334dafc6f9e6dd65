import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';

export interface DatabaseUrl {
  /** A connection string for each host. Whichever is the primary is used. */
  readonly hosts: readonly string[];
  readonly schema: string;
  readonly leaseMs: number;
  /** For people: no password and no other parameters. */
  readonly location: string;
}

const FORM = 'postgres://USER:PASSWORD@HOST:PORT[,HOST:PORT…]/DATABASE[?schema=NAME]';

/** The driver passes over any other, and a misspelt `schema` or `sslmode` must not go unnoticed. */
const DRIVER_PARAMETERS = [
  ...['sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'sslnegotiation', 'ssl', 'uselibpqcompat'],
  ...['user', 'password', 'host', 'port', 'options'],
];

/** The values of `ssl`, each with the `sslmode` that it stands for. */
const SSL_VALUES = new Map([
  ...['true', '1', 'require'].map((value) => [value, 'verify-full'] as const),
  ...['false', '0', 'disable', ''].map((value) => [value, 'disable'] as const),
  ['no-verify', 'no-verify'],
]);
/** These all verify the certificate and its name, unless `uselibpqcompat=true` asks for libpq's weaker meanings. */
const VERIFYING_MODES = ['verify-full', 'verify-ca', 'require', 'prefer', 'allow'];

export const isPostgresUrl = (text: string): boolean => /^postgres(ql)?:\/\//i.test(text);

/** Takes `schema` and `lease_seconds` for Waybill, and leaves the other parameters to the driver. */
export function parseDatabaseUrl(url: string): DatabaseUrl {
  // No message repeats the URL, which may hold a password. An @ after the host means that what looks like the host
  // is a part of one.
  const parts = /^postgres(?:ql)?:\/\/([^/?#]*@)?([^/?#@]+)(\/[^?#@]*)?(?:\?([^#@]*))?$/i.exec(url.trim());
  if (!parts) throw invalid(`must have the form ${FORM}, with special characters percent-encoded`);
  const [, login = '', hostList, path = '', query] = parts;
  const parameters = new URLSearchParams(query);
  const schema = parameters.get('schema') ?? 'waybill';
  const leaseMs = Number(parameters.get('lease_seconds') ?? LIMITS.leaseMs / 1000) * 1000;
  parameters.delete('schema');
  parameters.delete('lease_seconds');

  const unknown = [...parameters.keys()].find((name) => !DRIVER_PARAMETERS.includes(name));
  if (unknown !== undefined) {
    throw invalid(
      `has the parameter ${quote(unknown)}. It takes schema, lease_seconds, ${DRIVER_PARAMETERS.join(', ')}`,
    );
  }
  if (!/^[a-z_][a-z0-9_]{0,39}$/.test(schema)) {
    throw invalid(`names the schema ${quote(schema)}. Use up to 40 of a-z, 0-9 and _, and no digit first`);
  }
  if (!(leaseMs >= 1000 && leaseMs <= 300_000)) throw invalid('must have a lease_seconds from 1 to 300');
  normalizeTls(parameters);
  const hosts = hostList.split(',').map((host) => {
    const single = `postgres://${login}${host}${path}?${parameters.toString()}`;
    if (host === '' || !URL.canParse(single)) throw invalid(`has a bad host or port. The form is ${FORM}`);
    return single;
  });
  return { hosts, schema, leaseMs, location: `postgres://${hostList}${path}?schema=${schema}` };
}

/** Leaves the driver only those forms of the TLS parameters that it reads as they are meant. */
function normalizeTls(parameters: URLSearchParams): void {
  const unclear = (name: string): WaybillError =>
    invalid(`has ${name}=${quote(parameters.get(name)!)}. Use sslmode=verify-full, no-verify or disable`);
  const ssl = parameters.get('ssl');
  if (ssl !== null && !SSL_VALUES.has(ssl)) throw unclear('ssl');
  // For the driver, naming a file turns TLS on whatever `ssl` says.
  const namesFile = ['sslrootcert', 'sslcert', 'sslkey'].some((name) => parameters.get(name));
  let mode = parameters.get('sslmode') || (ssl === null || namesFile ? undefined : SSL_VALUES.get(ssl));
  if (mode && ![...VERIFYING_MODES, 'no-verify', 'disable'].includes(mode)) throw unclear('sslmode');
  if (parameters.get('sslrootcert') === 'system') {
    if (mode && !VERIFYING_MODES.includes(mode))
      throw invalid('has sslrootcert=system, which needs sslmode=verify-full');
    parameters.delete('sslrootcert');
    mode = 'verify-full';
  }
  if (mode && VERIFYING_MODES.includes(mode) && parameters.get('uselibpqcompat') !== 'true') mode = 'verify-full';
  // With that parameter, the driver would pass over this mode, and verify.
  if (mode === 'no-verify') parameters.delete('uselibpqcompat');
  parameters.delete('ssl');
  if (mode) parameters.set('sslmode', mode);
}

function invalid(fault: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `The database's URL ${fault}.`, { field: 'store' });
}
