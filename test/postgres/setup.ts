import { startPostgres } from '../../bench/systems/postgres.js';

/** Gives the run a database, unless WAYBILL_TEST_STORE names one. Each test makes a schema of its own in it. */
export default async function setup() {
  if (process.env.WAYBILL_TEST_STORE) return;
  const { url, stop } = await startPostgres();
  process.env.WAYBILL_TEST_STORE = url;
  return stop;
}
