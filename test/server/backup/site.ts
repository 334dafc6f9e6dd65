import { join } from 'node:path';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { temporaryFolder } from '../../support/folder.js';
import { defineNumbered, NUMBERED, numberReader, publishNumbers } from '../../support/numbered-events.js';
import { startServer, type TestServer, type TestServerOptions } from '../../support/server.js';

/** The number of the event in the prepared transaction. */
export const PREPARED = 1_000_000;

/** A path at which nothing is yet. */
export const newPath = (name = 'new') => join(temporaryFolder(), name);

/** Prepares a transaction of "writer" that publishes the event PREPARED. */
export async function prepare(server: TestServer) {
  const { session } = await server.service(SessionService).openSession({ clientId: 'writer' });
  const service = server.service(TransactionService);
  const { transaction } = await service.beginTransaction({ session, externalId: 'xid' });
  const named = { session, transactionId: transaction!.id };
  const event = { type: NUMBERED, body: { case: 'fields' as const, value: { n: PREPARED } } };
  await service.addToTransaction({ ...named, events: [event] });
  await service.prepareTransaction(named);
  await server.service(SessionService).closeSession({ session });
  return transaction!.id;
}

/** A server whose clients "a" and "b" each have the events 1 to `count` queued, and which has a prepared transaction. */
export async function startSite(count: number, options: TestServerOptions = {}, text = '') {
  const server = await startServer(options);
  await defineNumbered(server, 'a', 'b');
  for (let first = 1; first <= count; first += 50)
    await publishNumbers(server, first, Math.min(first + 49, count), text);
  return Object.assign(server, { transactionId: await prepare(server) });
}

export const drain = (server: TestServer, client: string) => numberReader(server, client).drain();
