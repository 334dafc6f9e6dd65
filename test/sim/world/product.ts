// All that the simulator knows of the product's inside. Every other file reaches it through the API and the SDK.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { create } from '@bufbuild/protobuf';
import type { ServerInterceptingCallInterface } from '@grpc/grpc-js';
import { IdentitySchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import { WaybillError } from '../../../src/base/errors.js';
import { Dispatcher } from '../../../src/rpc/dispatcher.js';
import { Exchange } from '../../../src/rpc/grpc/exchange.js';
import { SERVICES } from '../../../src/rpc/services.js';
import type { Caller } from '../../../src/security/caller.js';
import { BackupFile } from '../../../src/server/backup/frames.js';
import { load, survey } from '../../../src/server/backup/restore.js';
import { ServerCheck } from '../../../src/server/check/check.js';
import { Server, type ServerLimits } from '../../../src/server/server.js';
import type { Storage } from '../../../src/store/store.js';
import type { NetworkEnvironment } from '../../../src/transport/network.js';
import type { Listener, Peer } from './network.js';

export { WaybillError };
export type { Reason } from '../../../src/base/errors.js';
export type { WaybillClient } from '../../../src/client/client.js';
export { connect, type Connection } from '../../../src/client/connection.js';
export type { ReceivedEvent } from '../../../src/client/received-event.js';
export type { ServerLimits } from '../../../src/server/server.js';
export { GroupCommit } from '../../../src/store/group-commit.js';
export { scanByPages } from '../../../src/store/scan.js';
export type { KeyRange, Snapshot, Storage, Store, StoreReader, StoreUsage, Write } from '../../../src/store/store.js';
export { dial } from '../../../src/transport/channel.js';
export type * from '../../../src/transport/network.js';
export { errorInDetails } from '../../../src/transport/status.js';
export type { Stub } from '../../../src/transport/stub.js';

export interface ServerSetup {
  readonly environment: NetworkEnvironment;
  readonly address: string;
  readonly limits: ServerLimits;
  readonly onLog: (entry: { level: string; code: string; msg: string }) => void;
}

/** A real server, with all of it but its ports and its configuration folder. */
export class RealServer implements Listener {
  private readonly server: Server;
  private readonly dispatcher: Dispatcher;
  private readonly callers = new WeakMap<object, Caller>();

  constructor({ environment, address, limits, onLog }: ServerSetup) {
    const stderr = { write: (line: string) => onLog(JSON.parse(line) as Parameters<typeof onLog>[0]) };
    const server = new Server({
      environment,
      limits,
      stderr,
      snmpCommunity: '',
      configFolder: '/',
      allowAnonymous: true,
    });
    this.server = server;
    server.addresses.listen = server.addresses.advertise = address;
    this.dispatcher = new Dispatcher(server, SERVICES);
    // Files and password hashes would wait for real threads. So the folder is empty, and callers are taken at their word.
    server.security.folder.has = () => Promise.resolve(false);
    server.security.gate.authenticate = (connection) => this.callers.get(connection)!;
  }

  get chargedBytes(): number {
    return this.server.memory.chargedBytes;
  }

  async open(storage: Storage, broker: string): Promise<void> {
    const base = { host: 'localhost', port: 6849 };
    await this.server.security.ports.start({ listen: (address) => Promise.resolve({ address, close() {} }) }, base);
    await this.server.open(storage, broker);
  }

  /** @param closePorts Lets the running calls finish. */
  async stop(closePorts: () => Promise<void>): Promise<void> {
    this.server.setUnavailable(new WaybillError('SERVER_STOPPING', 'The server is stopping.'));
    await this.server.security.close();
    await closePorts();
    await this.server.close('the simulator asked');
  }

  accept({ ends, user }: Peer): ReturnType<Listener['accept']> {
    const socket = Object.assign(new EventEmitter(), ends);
    const connection = this.server.connections.add(socket as unknown as Socket, false)!;
    const identity = user ? create(IdentitySchema, { user, authenticator: 'local' }) : undefined;
    this.callers.set(connection, { connection: { ...connection.record, identity }, accessLabel: '' });
    return {
      serve: (path, wire) => {
        const rpc = this.dispatcher.rpcs.get(path)!;
        new Exchange(this.dispatcher, rpc, wire as unknown as ServerInterceptingCallInterface).start();
      },
      close: () => socket.emit('close'),
    };
  }
}

/** What `waybill store check` finds. */
export async function checkStorage(storage: Storage, { clock }: NetworkEnvironment): Promise<string[]> {
  const remains = {
    location: storage.location,
    stores: await storage.list(),
    open: (name: string) => storage.open(name, { create: false }),
    close: () => storage.close(),
  };
  const log = { info() {}, warning() {}, alert() {} };
  const check = new ServerCheck(remains, { clock, log, signal: new AbortController().signal, onProgress() {} });
  await check.run(undefined);
  return check.verdict.findings.map(({ text }) => text);
}

/** Checks a backup and writes its stores, as `waybill restore` does. */
export async function restoreBackup(bytes: Buffer, storage: Storage): Promise<void> {
  const file = new BackupFile('backup', bytes.length, {
    read: (into, offset, length, at) => Promise.resolve({ bytesRead: bytes.copy(into, offset, at, at + length) }),
    close: () => Promise.resolve(),
  });
  const parts = (): ReturnType<BackupFile['parts']> => file.parts(() => {});
  await load(parts(), (await survey(file, parts())).header, storage);
}
