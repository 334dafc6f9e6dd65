import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../base/errors.js';
import { connect, type Connection } from './connection.js';

export interface TestServer {
  /** For the code under test, as its WAYBILL_SERVER. */
  readonly address: string;
  /** It takes no credentials from the environment. */
  readonly connection: Connection;
  /** Closes the connection, stops the server and deletes its data. */
  stop(): Promise<void>;
}

/** Starts a throwaway server, with a configuration file applied. The program is WAYBILL_BIN, or else this package's. */
export async function startTestServer(file: string | URL): Promise<TestServer> {
  const { WAYBILL_BIN } = process.env;
  const [program, ...args] = WAYBILL_BIN
    ? [WAYBILL_BIN]
    : [process.execPath, fileURLToPath(new URL('../main/waybill.js', import.meta.url))];
  const child = spawn(program, [...args, 'test-server', '--', typeof file === 'string' ? file : fileURLToPath(file)]);
  await once(child, 'spawn').catch((cause: unknown) => {
    throw new Error(`Cannot run the waybill program. Check WAYBILL_BIN. ${messageOf(cause)}`, { cause });
  });
  const [complaint, closed] = [text(child.stderr), once(child, 'close')];
  for await (const address of createInterface({ input: child.stdout })) {
    child.stdout.resume();
    const connection = connect(address, { credentials: {} });
    const stopServer = async (): Promise<void> => void (child.stdin.end(), await closed);
    return { address, connection, stop: () => connection.close().finally(stopServer) };
  }
  throw new Error(`The test server did not start:\n${await complaint}`);
}

/** For vitest: `test.extend({ waybill: serverFixture('shop.adl') })` gives each test that asks for it a server of its own. */
export function serverFixture(
  file: string | URL,
): (context: object, use: (server: TestServer) => Promise<void>) => Promise<void> {
  // eslint-disable-next-line no-empty-pattern -- Vitest reads the fixtures that this one wants from the pattern.
  return async ({}, use) => {
    const server = await startTestServer(file);
    await use(server).finally(() => server.stop());
  };
}
