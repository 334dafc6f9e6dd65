import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Scheduler } from '../base/scheduler.js';
import { type CallOptions, checkCallOptions } from '../transport/network.js';
import type { Consumer } from './consumer.js';
import { checkRange } from './inbox.js';
import { type Body, copyOf, type EnvelopeOptions } from './outgoing-event.js';
import type { Publisher } from './publisher.js';
import type { ReceivedEvent } from './received-event.js';

export type RequestOptions = Omit<EnvelopeOptions, 'tag' | 'replyTo'> & CallOptions;

interface ReplyClient {
  readonly id: string;
  connected(): Promise<void>;
  consume(): Consumer;
  close(): Promise<void>;
}

/**
 * Pairs requests with replies by their tag. Replies come to a temporary client of their own, so they neither wait behind
 * the asking client's backlog nor go to another session that shares it.
 */
export class Requester {
  private replyClient?: Promise<ReplyClient>;
  private readonly waiting = new Map<number, { resolve(reply: ReceivedEvent): void; reject(error: unknown): void }>();
  private lastTag = 0;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly publisher: Publisher,
    private readonly openReplyClient: () => Promise<ReplyClient>,
  ) {}

  async request(type: string, body: Body, options: RequestOptions): Promise<ReceivedEvent> {
    const { timeoutMs = LIMITS.sdkRequestMs, signal, ...envelope } = options;
    checkRange('timeoutMs', timeoutMs, 1, LIMITS.delayMs);
    checkCallOptions(options);
    const tag = (this.lastTag = (this.lastTag % 0x7fffffff) + 1);
    const reply = new Promise<ReceivedEvent>((resolve, reject) => this.waiting.set(tag, { resolve, reject }));
    const fail = (error: unknown): void => this.waiting.get(tag)?.reject(error);
    const cancel = (): void => fail(new WaybillError('CANCELLED', 'The request was cancelled.'));
    const expire = (): void =>
      fail(new WaybillError('TIMED_OUT', `No reply to ${quote(type)} came in ${timeoutMs} ms.`));
    const cancelTimer = this.scheduler.after(timeoutMs, expire);
    signal?.addEventListener('abort', cancel);
    if (signal?.aborted) cancel();
    else this.send(type, body, { ...envelope, tag }).catch(fail);
    try {
      return await reply;
    } finally {
      this.waiting.delete(tag);
      cancelTimer();
      signal?.removeEventListener('abort', cancel);
    }
  }

  async close(): Promise<void> {
    const client = await this.replyClient?.catch(() => undefined);
    await client?.close();
  }

  private async send(type: string, body: Body, envelope: EnvelopeOptions & { tag: number }): Promise<void> {
    const copy = copyOf(type, body, envelope);
    const client = await (this.replyClient ??= this.start());
    // It may come back later than the asker, and until then a reply would find no queue.
    try {
      await client.connected();
    } catch {
      return; // It has closed, and the end of its loop fails the request.
    }
    if (!this.waiting.has(envelope.tag)) return;
    const { outcome } = await this.publisher.publish(type, copy.body, { ...copy.envelope, replyTo: client.id });
    if (outcome !== 'unclaimed' && outcome !== 'dropped') return;
    throw new WaybillError('SUBSCRIPTION_NOT_FOUND', `No client took the request ${quote(type)}, so none will reply.`);
  }

  private start(): Promise<ReplyClient> {
    const opening = this.openReplyClient();
    const ended = (error: unknown): void => {
      this.replyClient = undefined;
      for (const request of this.waiting.values()) request.reject(error);
    };
    opening.then((client) => this.listen(client)).catch(ended);
    return opening;
  }

  private async listen(client: ReplyClient): Promise<never> {
    try {
      for await (const reply of client.consume()) {
        reply.ack();
        this.waiting.get(reply.envelope.tag ?? 0)?.resolve(reply);
      }
    } finally {
      await client.close();
    }
    throw new WaybillError('CANCELLED', 'The client was closed before a reply came.');
  }
}
