import { type Context, Contexts, type Variables } from './contexts.js';
import { readCredentialFile as read, readSecretFile } from './credential-files.js';
import { type Credentials, usesTls } from './credentials.js';
import { DEFAULT_PORT, parseTarget } from './target.js';

/** What flags or a program's options say. They come first, with a context that they name, and then the environment. */
export interface Choices extends Context {
  readonly context?: string;
}

export interface Profile {
  readonly target: string;
  readonly credentials: Credentials;
  /** The port of an address that names none: the one that fits the credentials. */
  readonly defaultPort: number;
}

/** @param given Credentials that take the place of all others. */
export function profileOf(choices: Choices, env: Variables, given?: Credentials): Profile {
  const environment = inEnvironment(env);
  const context = contextFor(choices, env, layered([choices, environment]).server);
  const [middle, bottom] = choices.context ? [context, environment] : [environment, context];
  const { server = '127.0.0.1', ...chosen } = layered([layered([choices, middle]), bottom]);
  const credentials = given ?? credentialsOf(chosen);
  return { target: server, credentials, defaultPort: portFor(usesTls(credentials), credentials.certificate) };
}

export function readPasswordFile(path: string): string {
  return readSecretFile(path, 'password file');
}

function inEnvironment(env: Variables): Context {
  return {
    server: env.WAYBILL_SERVER,
    user: env.WAYBILL_USER,
    password: env.WAYBILL_PASSWORD,
    passwordFile: env.WAYBILL_PASSWORD_FILE,
    token: env.WAYBILL_TOKEN,
    tokenFile: env.WAYBILL_TOKEN_FILE,
    tls: env.WAYBILL_TLS ? !/^(off|false|no|0)$/i.test(env.WAYBILL_TLS) : undefined,
    ca: env.WAYBILL_CA,
    cert: env.WAYBILL_CERT,
    certKey: env.WAYBILL_KEY,
    serverName: env.WAYBILL_SERVER_NAME,
  };
}

/** The current context applies only to its own server, so that naming another never sends that one the password. */
function contextFor(choices: Choices, env: Variables, server: string | undefined): Context {
  const contexts = new Contexts(env);
  const named = choices.context ?? env.WAYBILL_CONTEXT;
  if (named) return contexts.get(named);
  const current = contexts.byName.get(contexts.current ?? '') ?? {};
  if (server === undefined) return current;
  const port = portFor(Boolean(current.tls ?? current.ca ?? current.cert), current.cert);
  const own = parseTarget(current.server ?? '127.0.0.1', port).addresses;
  return parseTarget(server, port).addresses.every((address) => own.includes(address)) ? current : {};
}

/** A password belongs to a user and a key to a certificate, so neither is taken from below a layer that names another. */
function layered([upper, lower]: [Context, Context]): Context {
  const stated = (context: Context): Context =>
    Object.fromEntries(Object.entries(context).filter(([, value]) => value !== undefined && value !== ''));
  const [top, bottom] = [stated(upper), stated(lower)];
  const otherUser = top.user !== undefined && bottom.user !== undefined && top.user !== bottom.user;
  return stated({
    ...bottom,
    ...((otherUser || top.password || top.passwordFile) && { password: undefined, passwordFile: undefined }),
    ...(top.cert && bottom.cert && { certKey: undefined }),
    // Otherwise the user below would name the caller, and the certificate above would go unnoticed.
    ...(top.cert && !bottom.cert && { user: undefined, token: undefined, tokenFile: undefined }),
    ...((top.user ?? top.token ?? top.tokenFile) && { token: undefined, tokenFile: undefined }),
    ...((top.token ?? top.tokenFile) && { user: undefined }),
    ...top,
  });
}

function credentialsOf(context: Context): Credentials {
  const { user, password, passwordFile, token, tokenFile, tls, ca, cert, certKey, serverName } = context;
  const certificate = cert === undefined ? undefined : read(cert, 'certificate');
  return {
    user,
    password: password ?? (passwordFile === undefined ? undefined : readPasswordFile(passwordFile)),
    passwordFile: password === undefined ? passwordFile : undefined,
    token,
    tokenFile: token === undefined ? tokenFile : undefined,
    tls,
    ca: ca === undefined ? undefined : read(ca, "authority's certificate"),
    certificate,
    key: certKey === undefined ? certificate : read(certKey, 'key'),
    serverName,
  };
}

function portFor(tls: boolean, certificate: unknown): number {
  return DEFAULT_PORT - (certificate ? 2 : tls ? 1 : 0);
}
