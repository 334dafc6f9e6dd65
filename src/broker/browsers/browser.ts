import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type QueueBrowser, QueueBrowserSchema } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { WaybillError } from '../../base/errors.js';
import type { Destination } from '../clients/destination.js';
import type { BrowseFilters } from './filters.js';
import type { Actor } from './listener.js';
import { HEAD } from './scan.js';

/** Someone's view of one queue: a cursor, filters and perhaps the lock. A repair without a browser has one while it runs. */
export class Browser {
  position = HEAD;
  private readonly closing = new AbortController();
  private moving = false;

  constructor(
    readonly destination: Destination,
    readonly actor: Actor,
    readonly locked: boolean,
    public filters: BrowseFilters,
    private readonly createMs: number,
  ) {}

  /** Aborted once it is closed, with the error for the calls that were using it. */
  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /** @param why The end of the sentence "The browser was closed because…". */
  close(why: string): void {
    const error = this.locked
      ? new WaybillError('LOCK_NOT_HELD', `The lock of the queue ended because ${why}.`)
      : new WaybillError('BROWSER_NOT_FOUND', `The browser was closed because ${why}.`);
    this.closing.abort(error);
  }

  /** Runs a call that moves the cursor. Two at once would show the same events twice, or undo a seek. */
  async move<T>(action: () => Promise<T>): Promise<T> {
    if (this.moving)
      throw new WaybillError('WRONG_STATE', 'The browser is being read. Wait for that call, or cancel it.');
    this.moving = true;
    return action().finally(() => (this.moving = false));
  }

  /** Without its filters, which only its own session sees. */
  describe(): QueueBrowser {
    const { session, caller } = this.actor;
    return create(QueueBrowserSchema, {
      queue: this.destination.name,
      clientId: session?.client.id,
      sessionId: BigInt(session?.id ?? 0),
      identity: caller.connection.identity,
      address: caller.connection.address,
      locked: this.locked,
      createTime: timestampFromMs(this.createMs),
    });
  }
}
