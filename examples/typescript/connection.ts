// What the three programs share: connecting, and reading an error's reason.
import { readFileSync } from 'node:fs';
import { connect, type Connection, WaybillError } from 'waybill';

const { env } = process;
const read = (path?: string) => (path ? readFileSync(path) : undefined);

/** Runs a program on a connection to WAYBILL_SERVER. It uses TLS if it is given an authority or a certificate. */
export async function run(program: (waybill: Connection) => Promise<void>): Promise<void> {
  const credentials = {
    ca: read(env.WAYBILL_CA),
    certificate: read(env.WAYBILL_CERT),
    key: read(env.WAYBILL_KEY),
    user: env.WAYBILL_USER,
    password: env.WAYBILL_PASSWORD,
  };
  const waybill = connect(env.WAYBILL_SERVER, { credentials });
  try {
    await program(waybill);
  } catch (error) {
    if (!(error instanceof WaybillError)) throw error;
    console.error(`${error.reason}: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await waybill.close();
  }
}
