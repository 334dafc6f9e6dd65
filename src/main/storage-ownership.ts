import { once } from 'node:events';
import { messageOf, WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Server } from '../server/server.js';
import type { Candidacy, Storage } from '../store/store.js';

export type StorageOpener = (log: Log, candidacy: Candidacy) => Promise<Storage>;

/**
 * A server's hold on its storage. A data folder is held from start to stop. On a shared database, the server is active
 * while it has the lease and a standby otherwise, and each time it becomes active it reads everything afresh.
 */
export class StorageOwnership {
  private storage: Storage | undefined;
  private started = false;
  private storageAnswered = false;
  private readonly halting = new AbortController();
  private running: Promise<void> | undefined;
  private failure: WaybillError | undefined;

  constructor(
    private readonly server: Server,
    private readonly openStorage: StorageOpener,
    private readonly firstBroker: string,
  ) {}

  /** Resolves once the server is active, knows which other one is, or is told to stop. A later failure stops the server. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      const onSettled = (): void => {
        this.started = true;
        resolve();
      };
      void this.server.stopRequested.then(() => this.halting.abort());
      this.running = this.run(onSettled).then(resolve, (error: unknown) => {
        if (error instanceof Error && error.name === 'AbortError') return resolve();
        if (!this.started) return reject(error);
        this.failure = WaybillError.from(error);
        this.server.requestStop('it could not take over');
      });
    });
  }

  /** Resolves once the server will no longer change between active and standby. */
  async halt(): Promise<void> {
    this.halting.abort();
    await this.running;
  }

  /** Closes the storage, which lets a standby take over at once. Throws what stopped the server, if something did. */
  async release(): Promise<void> {
    await this.storage?.close();
    if (this.failure) throw this.failure;
  }

  private async run(onSettled: () => void): Promise<void> {
    const { server } = this;
    const halted = this.halting.signal;
    while (!halted.aborted) {
      const onWait = (why: WaybillError): void => {
        halted.throwIfAborted();
        if (why.reason === 'STANDBY') this.storageAnswered = true;
        // A database that has never answered is more likely a mistake than an outage.
        if (!this.storageAnswered) throw why;
        this.standBy(why);
        server.log.forgetEarly();
        if (why.metadata.active_address) onSettled();
      };
      const storage = await this.takeOver({ address: server.addresses.advertise, onWait });
      if (!storage) continue;
      onSettled();
      const { lease } = storage;
      if (!lease) return;
      if (!lease.aborted) await once(lease, 'abort', { signal: halted });
      await this.stepDown(storage, messageOf(lease.reason));
    }
  }

  /** Returns nothing if the lease was lost again meanwhile. */
  private async takeOver(candidacy: Candidacy): Promise<Storage | undefined> {
    const { server } = this;
    const storage = (this.storage = await this.openStorage(server.log, candidacy));
    this.storageAnswered = true;
    server.setUnavailable(new WaybillError('UNREACHABLE', 'The server is starting. Try again in a moment.'));
    try {
      await server.open(storage, this.firstBroker);
    } catch (error) {
      if (!storage.lease?.aborted) throw error;
      await storage.close();
      return undefined;
    }
    if (storage.lease) server.log.info('SERVER_ACTIVE', `The server at ${candidacy.address} is now the active one.`);
    return storage;
  }

  private standBy({ message, metadata, reason }: WaybillError): void {
    if (this.server.unavailable?.message === message) return;
    this.server.log[reason === 'STANDBY' ? 'info' : 'warning']('SERVER_STANDBY', message);
    this.server.setUnavailable(new WaybillError('STANDBY', message, metadata));
  }

  private async stepDown(storage: Storage, why: string): Promise<void> {
    // STANDBY tells a caller that nothing was done, which is not known of the calls that are running.
    this.server.setUnavailable(new WaybillError('UNREACHABLE', why));
    this.server.setUnavailable(new WaybillError('STANDBY', why));
    this.server.log.alert('LEASE_LOST', why);
    await this.server.close('it lost its lease, and stands by');
    await storage.close();
  }
}
