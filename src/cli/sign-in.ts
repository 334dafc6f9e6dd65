import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { Option } from 'commander';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { checkPrivate } from '../transport/credentials.js';
import { readPasswordFile } from '../transport/profile.js';
import type { Stub } from '../transport/stub.js';
import { parseTarget } from '../transport/target.js';
import type { Cli, Commands } from './cli.js';
import { printable } from './output/text.js';

/** Commands that call no server, and so need no password. */
const LOCAL = ['serve', 'supervise', 'restore', 'store', 'context', 'completion'];

/** Adds the flags for credentials. None takes a password or a token itself, which other users could read in the list of processes. */
export const addSignIn: Commands = (program, cli) => {
  const options = [
    ['--context <name>', 'a saved server and credentials (WAYBILL_CONTEXT)'],
    ['-u, --user <name>', 'sign in with a password (WAYBILL_USER, WAYBILL_PASSWORD)'],
    ['--password-file <file>', 'where that password is (WAYBILL_PASSWORD_FILE)'],
    ['--token-file <file>', 'sign in with the bearer token in this file (WAYBILL_TOKEN_FILE, WAYBILL_TOKEN)'],
    ['--tls', "use TLS, and trust the system's authorities (WAYBILL_TLS)"],
    ['--ca <file>', 'use TLS, and trust this authority (WAYBILL_CA)'],
    ['--cert <file>', 'sign in with a certificate (WAYBILL_CERT)'],
    ['--cert-key <file>', 'its private key, if that is not in the same file (WAYBILL_KEY)'],
    ['--server-name <name>', "the name to expect in the server's certificate (WAYBILL_SERVER_NAME)"],
  ];
  for (const [flags, description] of options)
    program.addOption(new Option(flags, description).helpGroup('Credentials:'));
  program.hook('preAction', async () => {
    if (!cli.io.stdin.isTTY || LOCAL.includes(program.args[0])) return;
    const { user, password } = cli.profile().credentials;
    if (user !== undefined && password === undefined)
      [cli.typedPassword] = await ask(cli, `Password of ${quote(user)}`);
  });
};

/** For a request that carries a password, which is held to the same rule as the one that signs in. */
export function privateService(cli: Cli): Stub<typeof SecurityService> {
  const { target, credentials } = cli.profile();
  for (const address of parseTarget(target).addresses) checkPrivate(credentials, address);
  return cli.service(SecurityService);
}

/** For `.addOption`, on a command that calls `newPassword`. */
export function newPasswordOption(what: string): Option {
  return new Option('--new-password-file <file>', `where ${what} is (default: asked for, or the first line of stdin)`);
}

/** A password to set: from a file, typed twice at a terminal, or piped in. */
export async function newPassword(cli: Cli, whose: string, file: string | undefined): Promise<string> {
  if (file !== undefined) return readPasswordFile(file);
  const prompts = cli.io.stdin.isTTY ? [`Password for ${whose}`, 'The same again'] : [''];
  const [password, repeated = password] = await ask(cli, ...prompts);
  if (password === repeated) return password;
  throw new WaybillError('INVALID_ARGUMENT', 'The two passwords differ. Nothing was done.');
}

/** Asks at a terminal until the answer is a yes or a no. An empty one, and the end of the input, are a yes. */
export async function agrees({ io }: Cli, question: string): Promise<boolean> {
  const prompt = (): boolean => io.stderr.write(`${question} [Y/n] `);
  prompt();
  if (io.stdin.readableEnded) return true;
  const reader = createInterface({ input: io.stdin, terminal: false });
  try {
    for await (const line of reader) {
      if (/^(y|yes|n|no|)$/i.test(line.trim())) return !/n/i.test(line);
      prompt();
    }
    return true;
  } finally {
    reader.close();
  }
}

/** Reads a line for each prompt, with no echo. */
async function ask({ io }: Cli, ...prompts: string[]): Promise<string[]> {
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: io.stdin, output, terminal: io.stdin.isTTY === true, historySize: 0 });
  const lines = reader[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const prompt of prompts) {
      if (prompt) io.stderr.write(`${printable(prompt)}: `);
      const line = await lines.next();
      if (prompt) io.stderr.write('\n');
      if (line.done) throw new WaybillError('CANCELLED', 'No password was given. Nothing was done.');
      answers.push(line.value);
    }
    return answers;
  } finally {
    reader.close();
  }
}
