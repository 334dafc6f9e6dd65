import { EventEmitter } from 'node:events';
import type { Ordering } from '../../gen/ts/waybill/v1/client_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { ScheduleService } from '../../gen/ts/waybill/v1/schedule_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { SCHEDULE } from '../base/features.js';
import { sleep } from '../base/scheduler.js';
import type { Channel } from '../transport/channel.js';
import type { Stub } from '../transport/stub.js';
import { type ConsumeOptions, Consumer } from './consumer.js';
import { type BodyOf, bodyOf, nameOf, type NameOrClass } from './event-class.js';
import { type HandleOptions, type Handler, Handlers } from './handlers.js';
import { Inbox, type ReceiveOptions } from './inbox.js';
import type { EnvelopeOptions } from './outgoing-event.js';
import type { Published } from './publish-batch.js';
import { checkPublisherOptions, Publisher, type PublisherOptions, type PublishOptions } from './publisher.js';
import type { ReceivedEvent } from './received-event.js';
import { type Gap, gapsOf, replay, type Replayed, replayEnded, type ReplayOptions, timestampOf } from './replay.js';
import { Requester, type RequestOptions } from './requester.js';
import type { Schemas } from './schemas.js';
import { CLOSE_TIMEOUT_MS, type ConnectionState, Session } from './session.js';
import { Spans } from './spans.js';
import { type PreparedTransaction, Transactions, type TransactionWork } from './transaction.js';

export interface SubscriptionOptions {
  /** An event type, or a trailing wildcard such as `Shop::*`. */
  readonly type: string;
  readonly filter?: string;
  /** A number that matching events list. */
  readonly id?: number;
}

/** OpenSessionRequest, in session_service.proto, gives the rules. */
export interface ClientOptions extends PublisherOptions {
  /** Default: a temporary client with a generated id. */
  readonly id?: string;
  /** The group in which to create the client if it is missing. */
  readonly group?: string;
  readonly subscriptions?: readonly SubscriptionOptions[];
  readonly mustCreate?: boolean;
  readonly appName?: string;
  readonly shared?: boolean;
  readonly shareLimit?: number;
  readonly ordering?: Ordering;
  /** Whether a new client ends with its last session. Default: only if it has no `id`, or its group says so. */
  readonly temporary?: boolean;
  /** Has a new client start in the past: it gets what history holds from then on, and after that its live events. */
  readonly startTime?: Date;
}

/** One of the events of `publishAll`. */
export interface OutgoingEvent<Type extends NameOrClass = string> {
  readonly type: Type;
  readonly body: BodyOf<Type>;
  readonly envelope?: EnvelopeOptions;
}

/** A program's use of one client of a Broker. It reconnects by itself, and says so in `state` events. */
export class WaybillClient extends EventEmitter<{ state: [state: ConnectionState, cause?: WaybillError] }> {
  private readonly clients: Stub<typeof ClientService>;
  private readonly publisher: Publisher;
  /** For requests and replies, which must not use up the numbers of a program that gives its own. */
  private readonly messenger: Publisher;
  private readonly inbox: Inbox;
  private readonly requester: Requester;
  private readonly transactions: Transactions;
  private readonly consumers = new Set<Consumer | Handlers>();
  private closing?: Promise<void>;

  private constructor(
    private readonly session: Session,
    schemas: Schemas,
    options: ClientOptions,
  ) {
    super();
    this.clients = session.channel.service(ClientService);
    this.publisher = new Publisher(session, schemas, options);
    const { producerId, retryForMs } = options;
    this.messenger = producerId === undefined ? this.publisher : new Publisher(session, schemas, { retryForMs });
    this.inbox = new Inbox(session, schemas, this.messenger);
    this.transactions = new Transactions(session);
    this.requester = new Requester(session.channel.environment.scheduler, this.messenger, async () => {
      const group = options.group ?? (await this.clients.getClient({ clientId: this.id })).client?.group;
      const client = await WaybillClient.open(session.channel, schemas, { group, appName: 'replies' });
      return {
        id: client.id,
        connected: () => client.session.connected(),
        consume: () => client.consume(),
        close: () => client.close(),
      };
    });
    // A listener that throws must not break off the session's own change of state.
    session.on('state', (state, cause) => queueMicrotask(() => this.emit('state', state, cause)));
    session.on('state', (state) => state === 'closed' && void this.requester.close());
  }

  static async open(channel: Channel, schemas: Schemas, options: ClientOptions): Promise<WaybillClient> {
    const {
      id: clientId,
      subscriptions = [],
      temporary = !clientId,
      producerId,
      retryForMs,
      startTime,
      ...rest
    } = options;
    checkPublisherOptions(options);
    const session = new Session(channel, { ...rest, clientId, temporary, subscriptions: [...subscriptions] });
    await session.open(timestampOf('startTime', startTime));
    return new WaybillClient(session, schemas, { ...rest, producerId, retryForMs });
  }

  get id(): string {
    return this.session.clientId;
  }

  get state(): ConnectionState {
    return this.session.state;
  }

  /** For calls that take a `session`. It changes with each reconnection. */
  get sessionToken(): string {
    return this.session.token;
  }

  /** The highest sequence number that the Broker had under the empty producer id when the session opened. */
  get lastSequence(): number {
    return this.session.lastSequence;
  }

  /** If it was opened with a `startTime`: where history lacked events that it might have got. */
  get gaps(): readonly Gap[] {
    return gapsOf(this.session.gaps);
  }

  /** For a client that started in the past: resolves once all of that is queued. Its queue must be consumed meanwhile. */
  caughtUp(options: { signal?: AbortSignal } = {}): Promise<Replayed> {
    return replayEnded(this.session, options.signal);
  }

  /** Copies the past events that its subscriptions match to the tail of its queue, and resolves once all are there. */
  replay(options: ReplayOptions): Promise<Replayed> {
    return replay(this.session, options);
  }

  /** Adding one that the client has changes nothing. */
  async subscribe(...subscriptions: SubscriptionOptions[]): Promise<void> {
    await this.clients.subscribe({ clientId: this.id, subscriptions });
    this.session.request.subscriptions = [...this.subscriptionsBesides(subscriptions), ...subscriptions];
  }

  /** A subscription is named by its type and its filter. */
  async unsubscribe(...subscriptions: SubscriptionOptions[]): Promise<void> {
    // Someone else may have removed one of the program's own, which the next reconnection would still add again.
    const own = new Set(this.session.request.subscriptions?.map(keyOf));
    const allowMissing = subscriptions.every((subscription) => own.has(keyOf(subscription)));
    await this.clients.unsubscribe({ clientId: this.id, subscriptions, allowMissing });
    this.session.request.subscriptions = this.subscriptionsBesides(subscriptions);
  }

  /** Resolves once the event is on disk. Events keep the order of the calls, which need not be awaited one by one. */
  publish<Type extends NameOrClass>(type: Type, body: BodyOf<Type>, options?: PublishOptions): Promise<Published> {
    return this.publisher.publish(nameOf(type), bodyOf(type, body), options);
  }

  /** Sends an event to one client, whatever its subscriptions. */
  deliver<Type extends NameOrClass>(
    destination: string,
    type: Type,
    body: BodyOf<Type>,
    options?: PublishOptions,
  ): Promise<Published> {
    if (destination) return this.publish(type, body, { ...options, destination });
    const message = 'deliver() needs the id of a client. To send to all subscribers, call publish().';
    return Promise.reject(new WaybillError('INVALID_ARGUMENT', message, { field: 'destination' }));
  }

  /** Publishes up to 10,000 events, all or none. */
  async publishAll<Types extends readonly NameOrClass[]>(
    events: { readonly [Index in keyof Types]: OutgoingEvent<Types[Index]> },
    options: { firstSequence?: number } = {},
  ): Promise<Published[]> {
    const named = events.map(({ type, body, envelope }) => ({
      type: nameOf(type),
      body: bodyOf(type, body),
      envelope,
    }));
    return this.publisher.publishAll(named, options.firstSequence);
  }

  /** Cancels scheduled events that its group published, and returns the ids of those that it did. The others are not waiting. */
  async cancel(...eventIds: string[]): Promise<string[]> {
    if (eventIds.length === 0) return [];
    this.session.require([SCHEDULE]);
    const schedule = this.session.channel.service(ScheduleService);
    return (await schedule.cancelScheduledEvents({ clientId: this.id, eventIds })).cancelled;
  }

  /** Resolves when there is room for more events. Await it between publishes that are not awaited themselves. */
  room(): Promise<void> {
    return this.publisher.room();
  }

  /** Resolves when every publish and acknowledgement so far has its answer. Failures go to their own callers. */
  async flush(): Promise<void> {
    await Promise.all([this.publisher.flush(), this.messenger.flush()]);
    await this.inbox.settler.flush();
  }

  /**
   * Calls `handler` with each event, until `signal` aborts or the client closes, and resolves once the running handlers have
   * finished. An event is acknowledged when its handler returns. If that throws, it comes again after a back-off.
   */
  async handle(handler: Handler, options: HandleOptions = {}): Promise<void> {
    if (this.closing) throw this.session.failure();
    const spans = typeof handler === 'function' ? Spans.of(this.session) : undefined;
    const handlers = new Handlers(this.inbox, spans?.processing(handler) ?? handler, options);
    this.consumers.add(handlers);
    await handlers.done.finally(() => this.consumers.delete(handlers));
  }

  consume(options: ConsumeOptions = {}): Consumer {
    const consumer: Consumer = new Consumer(this.inbox, options, () => this.consumers.delete(consumer));
    this.consumers.add(consumer);
    return consumer;
  }

  /** Takes events with one call, fetching nothing ahead. An empty queue gives an empty array. */
  receive(options: ReceiveOptions = {}): Promise<ReceivedEvent[]> {
    return this.inbox.receive(options);
  }

  /** Publishes, or delivers to `destination`, and resolves with the first reply, which needs no acknowledgement. */
  request<Type extends NameOrClass>(
    type: Type,
    body: BodyOf<Type>,
    options: RequestOptions = {},
  ): Promise<ReceivedEvent> {
    if ((this.closing && this.consumers.size === 0) || this.state === 'closed')
      return Promise.reject(this.session.failure());
    return this.requester.request(nameOf(type), bodyOf(type, body), options);
  }

  /** Acknowledges and publishes as one step. If it fails, or `work` throws, the events are given back. */
  transact(work: TransactionWork): Promise<void> {
    return this.transactions.run(work);
  }

  /** The first of two phases. The result outlives this client's session and the server, and `recover` finds it again. */
  prepare(externalId: string, work: TransactionWork): Promise<PreparedTransaction> {
    return this.transactions.prepare(externalId, work);
  }

  /** The prepared and heuristic transactions that this client may settle, or the one with an external id. */
  recover(externalId = ''): Promise<PreparedTransaction[]> {
    return this.transactions.recover(externalId);
  }

  /** Ends its loops, waits for what is unconfirmed, and ends the session. Unsettled events return to the queue. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown(false));
  }

  /** Closes, and destroys the client with its queue and subscriptions. */
  destroy(): Promise<void> {
    const destroying = this.shutDown(true);
    this.closing ??= destroying.catch(() => this.session.close());
    return destroying;
  }

  private subscriptionsBesides(others: SubscriptionOptions[]): Partial<SubscriptionOptions>[] {
    const keys = new Set(others.map(keyOf));
    return (this.session.request.subscriptions ?? []).filter((subscription) => !keys.has(keyOf(subscription)));
  }

  private async shutDown(destroy: boolean): Promise<void> {
    // A handler that is finishing may still make a request.
    await Promise.all([...this.consumers].map((consumer) => consumer.close()));
    await this.requester.close();
    this.publisher.close();
    this.messenger.close();
    await this.flush();
    await this.endStreams();
    await this.session.close(destroy);
  }

  /** A server drops a connection on which too many streams are cut short, as those of many closing clients would be. */
  private async endStreams(): Promise<void> {
    const ended = new AbortController();
    const ending = [this.publisher.end(), this.messenger.end(), this.inbox.settler.close()];
    void Promise.all(ending).then(() => ended.abort());
    await sleep(this.session.channel.environment.scheduler, CLOSE_TIMEOUT_MS, ended.signal);
  }
}

function keyOf({ type, filter = '' }: Partial<SubscriptionOptions>): string {
  return `${type} ${filter}`;
}
