import type { ClientConfig } from 'pg';
import { parseIntoClientConfig } from 'pg-connection-string';
import { messageOf } from '../../base/errors.js';
import { systemAuthorities } from '../../base/system-authorities.js';

/** What to do about a connection that TLS, or the lack of it, has failed, by the error's code and message. */
const CURES: readonly [RegExp, string][] = [
  [/^ERR_TLS_CERT_ALTNAME_INVALID/, 'reach the database by a name that is in its certificate'],
  [/^\w*(SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER))/, 'name the authority that signed it with sslrootcert=FILE'],
  [/^(ENOENT|EACCES|EISDIR) .* (open|read)\b/, 'check the file of sslrootcert, sslcert or sslkey'],
  [/does not support SSL/, 'turn on ssl in PostgreSQL, or use sslmode=disable'],
  [/pg_hba.*no encryption/, 'if it takes only TLS, use sslmode=verify-full'],
];

/** The driver's settings for one host. Unless the URL names an authority, those of the system are trusted. */
export function driverSettings(connectionString: string): ClientConfig {
  const settings = parseIntoClientConfig(connectionString);
  if (!settings.ssl) return settings;
  const ssl = settings.ssl === true ? {} : settings.ssl;
  return { ...settings, ssl: { ...ssl, ca: ssl.ca ?? systemAuthorities() } };
}

/** Why a connection failed, with the cure if the cause is TLS. */
export function connectionFault(error: NodeJS.ErrnoException): string {
  const fault = messageOf(error) || String(error.code);
  const cure = CURES.find(([pattern]) => pattern.test(`${error.code} ${fault}`))?.[1];
  return cure ? `${fault} (${cure})` : fault;
}
