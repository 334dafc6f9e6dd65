// What the three programs share: connecting, and reading an error's reason.
import { connect, type Connection, WaybillError } from 'waybill';

/** Runs a program on a connection. The SDK finds the server and the credentials as the command line does. */
export async function run(program: (waybill: Connection) => Promise<void>): Promise<void> {
  const waybill = connect();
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
