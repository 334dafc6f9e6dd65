import { systemClock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { ClientOptions } from './client.js';
import { type ClusterConsumeOptions, ClusterConsumer } from './cluster-consumer.js';
import { ClusterMember } from './cluster-member.js';
import { type ClusterPublished, ClusterPublisher } from './cluster-publisher.js';
import type { Connection } from './connection.js';
import type { ConsumeOptions } from './consumer.js';
import { type BodyOf, bodyOf, nameOf, type NameOrClass } from './event-class.js';
import { checkRange } from './inbox.js';
import type { EnvelopeOptions } from './outgoing-event.js';
import type { ConnectionState } from './session.js';

/** Each member counts sequence numbers by itself, so a cluster client takes no `producerId`. */
export interface ClusterClientOptions extends Omit<ClientOptions, 'producerId' | 'mustCreate'> {
  /** How long unconfirmed events wait for a member that has failed, before they go to another. */
  readonly failoverMs?: number;
}

export interface MemberState {
  readonly member: string;
  readonly state: ConnectionState;
  /** Why the client has never been opened there. */
  readonly failure?: WaybillError;
}

/** A client of the same id on every member of a cluster, used as one. */
export class ClusterClient {
  private readonly members: ClusterMember[];
  private readonly publisher: ClusterPublisher;
  private readonly consumers = new Set<ClusterConsumer>();
  private closing?: Promise<void>;

  private constructor(
    connections: ReadonlyMap<string, Connection>,
    { failoverMs = LIMITS.sdkFailoverMs, retryForMs = LIMITS.sdkRetryMs, ...options }: ClusterClientOptions,
    private readonly onClose: (client: ClusterClient) => void,
  ) {
    checkRange('failoverMs', failoverMs, 1, LIMITS.delayMs);
    const own = { ...options, retryForMs: failoverMs };
    this.members = [...connections].map(
      ([target, connection]) =>
        new ClusterMember(target, connection, own, (client) => this.consumers.forEach((each) => each.add(client))),
    );
    this.publisher = new ClusterPublisher(systemClock, this.members, { failoverMs, retryForMs });
  }

  /** Fails if a member refuses the client, or none can be reached. Those that are away join in when they are back. */
  static async open(
    connections: ReadonlyMap<string, Connection>,
    options: ClusterClientOptions,
    onClose: (client: ClusterClient) => void,
  ): Promise<ClusterClient> {
    const client = new ClusterClient(connections, options, onClose);
    const { members } = client;
    await Promise.all(members.map((member) => member.open()));
    const failures = members.flatMap(({ failure }) => failure ?? []);
    const refusal = failures.find(({ retryable }) => !retryable);
    if (refusal || failures.length === members.length) {
      await client.close();
      throw refusal ?? failures[0];
    }
    for (const member of members) void member.keepTrying();
    return client;
  }

  get states(): MemberState[] {
    const unopened = this.closing ? 'closed' : 'reconnecting';
    return this.members.map(({ target, client, failure }) => ({
      member: target,
      state: client?.state ?? unopened,
      failure,
    }));
  }

  /** Sends the event to the member of its ordering key, or else of its idempotency key, or else to each member in turn. */
  publish<Type extends NameOrClass>(
    type: Type,
    body: BodyOf<Type>,
    options?: EnvelopeOptions,
  ): Promise<ClusterPublished> {
    return this.closing ? Promise.reject(closed()) : this.publisher.publish(nameOf(type), bodyOf(type, body), options);
  }

  /**
   * Cancels scheduled events on whichever members have them, and returns the ids of those that it did. If one was not
   * cancelled and a member could not be asked, it throws that member's error.
   */
  async cancel(...eventIds: string[]): Promise<string[]> {
    if (this.closing) throw closed();
    const asked = await Promise.allSettled(
      this.members.map(
        ({ client, failure }) => client?.cancel(...eventIds) ?? Promise.reject(WaybillError.from(failure)),
      ),
    );
    const cancelled = new Set(asked.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : [])));
    const unanswered = asked.find((answer) => answer.status === 'rejected');
    if (unanswered && !eventIds.every((id) => cancelled.has(id))) throw unanswered.reason;
    return [...new Set(eventIds)].filter((id) => cancelled.has(id));
  }

  /** Resolves when every member has room for more events. */
  async room(): Promise<void> {
    for (const { client } of this.members) await client?.room();
  }

  /** Resolves when every publish and acknowledgement has its answer. Failures go to their own callers. */
  async flush(): Promise<void> {
    await this.publisher.flush();
    for (const { client } of this.members) await client?.flush();
  }

  consume(options: ClusterConsumeOptions = {}): ClusterConsumer {
    if (this.closing) throw closed();
    for (const field of ['limit', 'idleMs'] as const) {
      if ((options as ConsumeOptions)[field] === undefined) continue;
      const message = `A cluster client's loop takes no ${field}. End it with break, or with a signal.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field });
    }
    const consumer: ClusterConsumer = new ClusterConsumer(options, () => this.consumers.delete(consumer));
    for (const { client } of this.members) if (client) consumer.add(client);
    this.consumers.add(consumer);
    return consumer;
  }

  /** Ends its loops, waits for what is unconfirmed, and ends its session on each member. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    await Promise.all([...this.consumers].map((consumer) => consumer.close()));
    await this.publisher.flush();
    await Promise.all(this.members.map((member) => member.close()));
    this.onClose(this);
  }
}

function closed(): WaybillError {
  return new WaybillError('WRONG_STATE', 'The cluster client has been closed.');
}
