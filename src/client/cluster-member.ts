import { WaybillError } from '../base/errors.js';
import { Backoff } from '../transport/backoff.js';
import type { ClientOptions, WaybillClient } from './client.js';
import type { Connection } from './connection.js';

/** A cluster client's own client on one member. Once that is open, it reconnects by itself. */
export class ClusterMember {
  client?: WaybillClient;
  /** Why it is not open. */
  failure?: WaybillError;
  private readonly closing = new AbortController();

  constructor(
    readonly target: string,
    private readonly connection: Connection,
    private readonly options: ClientOptions,
    private readonly onOpen: (client: WaybillClient) => void,
  ) {}

  get connected(): boolean {
    return this.client?.state === 'connected';
  }

  /** Makes one attempt. */
  async open(): Promise<void> {
    try {
      const client = await this.connection.openClient(this.options);
      if (this.closing.signal.aborted) return await client.close();
      this.client = client;
      this.failure = undefined;
      this.onOpen(client);
    } catch (error) {
      this.failure = WaybillError.from(error);
    }
  }

  /** Goes on whatever the refusal: a member that was away may not have heard of the client's group yet. */
  async keepTrying(): Promise<void> {
    const { signal } = this.closing;
    for (const backoff = new Backoff(this.connection.channel.environment); !this.client && !signal.aborted;) {
      await backoff.pause(signal);
      if (!signal.aborted) await this.open();
    }
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.client?.close();
  }
}

/** Whether a failure is the member's, so that another may do better. MEMORY_FULL can be the program's own buffer. */
export function isMembersFault(error: WaybillError): boolean {
  return error.reason === 'MEMORY_FULL' ? error.metadata.limit === 'max_volatile_bytes' : error.retryable;
}
