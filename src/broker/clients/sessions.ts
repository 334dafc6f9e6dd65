import { create } from '@bufbuild/protobuf';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import { type OpenSessionRequest, OpenSessionRequestSchema } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import type { Clock } from '../../base/clock.js';
import { hasReason, messageOf, quote, WaybillError } from '../../base/errors.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import type { Random } from '../../base/random.js';
import { checkedMs } from '../../base/time.js';
import { type Engine, withLatest, type Work } from '../../queue/index.js';
import { isSameIdentity } from '../../security/acl.js';
import type { Caller } from '../../security/caller.js';
import type { Catalog, Draft } from '../catalog/catalog.js';
import { type Diff, isEmpty } from '../catalog/diff.js';
import { clientNotFound } from '../catalog/not-found.js';
import type { Admission } from './admission.js';
import type { Clients, LiveClient } from './clients.js';
import { Session } from './session.js';

export interface SessionsParts {
  readonly id: string;
  readonly admission: Admission;
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly clock: Clock;
  readonly engine: Engine;
  readonly log: Log;
  readonly random: Random;
}

/** How long until the destruction of a temporary client is tried again, if it could not be written. */
const RETRY_MS = 1000;

const STILL_IN_USE = new WaybillError('CLIENT_IN_USE', 'The temporary client has a session again.');

/** Opens sessions, finds them by their tokens, and destroys a temporary client when its last one ends. */
export class Sessions {
  private readonly tokens = new Map<string, Session>();
  private readonly openListeners: ((session: Session) => void)[] = [];
  private nextId = 1;
  private stopped: WaybillError | undefined;

  constructor(private readonly parts: SessionsParts) {}

  get size(): number {
    return this.tokens.size;
  }

  all(): Iterable<Session> {
    return this.tokens.values();
  }

  onOpen(listener: (session: Session) => void): void {
    this.openListeners.push(listener);
  }

  /** Also counts as activity. */
  byToken(token: string, caller: Caller): Session {
    if (this.stopped) throw this.stopped;
    const session = this.find(token, caller);
    if (!session) {
      const fault = token === '' ? 'This call needs a session token' : 'The session has ended, or its token is wrong';
      throw new WaybillError('SESSION_NOT_FOUND', `${fault}. SessionService.OpenSession opens a new one.`);
    }
    // The token may have come over another connection, such as one without TLS.
    if (caller !== session.caller) this.parts.admission.admitTo(session, caller);
    session.touch();
    return session;
  }

  async open(request: OpenSessionRequest, caller: Caller): Promise<{ session: Session; created: boolean }> {
    const { catalog, clients } = this.parts;
    const idleMs = checkedMs('idle_timeout', request.idleTimeout, LIMITS.sessionIdleMaxMs) || LIMITS.sessionIdleMs;
    checkSize('platform', Buffer.byteLength(JSON.stringify(request.platform)), LIMITS.descriptionBytes);
    if (request.clientId === '' && request.group === '') {
      throw new WaybillError('INVALID_ARGUMENT', 'Name a session, a client_id or a group.', { field: 'client_id' });
    }
    const id = request.clientId || this.parts.random.uuid();
    const existing = withLatest(() => clients.find(id));
    const replaced = this.find(request.replaceSession, caller);
    const seats: Session[] = [];
    const seat = (client: LiveClient): void => void seats.push(this.seat(client, caller, request.platform, idleMs));
    let created = false;
    try {
      // The answer may rest on a change that is not yet durable. It is then left to the catalog, which waits for that.
      const usable = existing && withLatest(() => this.mayUse(existing.record, request, caller));
      if (usable) {
        // The new session takes its seat in the same turn, so a temporary client is never seen without one.
        this.makeRoom(existing, replaced);
        seat(existing);
      }
      const durable = usable && existing === clients.find(id) && this.mayUse(existing.record, request, caller);
      if (!durable || request.subscriptions.length > 0) {
        const stage = (): void => {
          if (seats.at(0)?.client !== clients.get(id)) seat(clients.get(id));
        };
        const edit = (draft: Draft): void => void (created = this.edit(draft, id, request, caller));
        await catalog.change(edit, { caller, clientsOnly: true, stage });
      }
      return { session: this.announce(seats.at(-1)!), created };
    } catch (error) {
      for (const session of seats) session.end('it could not be opened');
      // The refusal may rest on an ACL that is not yet durable, and whose commit may fail.
      if (hasReason(error, 'PERMISSION_DENIED', 'UNAUTHENTICATED')) await this.parts.engine.transact(() => {});
      throw error;
    }
  }

  /** For a call that opens no session: creates a client in a group unless it exists, as `open` would. */
  async ensureClient(clientId: string, group: string, caller: Caller): Promise<LiveClient> {
    const { catalog, clients } = this.parts;
    const request = create(OpenSessionRequestSchema, { clientId, group });
    let client!: LiveClient;
    const stage = (): void => void (client = clients.get(clientId));
    await catalog.change((draft) => this.edit(draft, clientId, request, caller), { caller, clientsOnly: true, stage });
    return client;
  }

  /** Throws unless a caller may use a client that exists, as it asks to. */
  checkUse(record: Client, request: { readonly group: string; readonly mustCreate?: boolean }, caller: Caller): void {
    const { id, group } = record;
    this.parts.admission.admit(caller, this.parts.catalog.requireGroup(group), record);
    if (!request.mustCreate && (request.group === '' || request.group === group)) return;
    const message = `The client ${quote(id)} exists already, in the group ${quote(group)}.`;
    throw new WaybillError('CLIENT_EXISTS', message, { client: id });
  }

  /** Ends a session, and resolves once its client is gone too, if that was temporary and has no other. */
  async close(session: Session): Promise<void> {
    session.end('it was closed');
    const client = this.parts.clients.find(session.client.id);
    if (client === session.client) await this.destroyIfAbandoned(client);
  }

  /** Ends every session, and leaves temporary clients for the next start to destroy. */
  stop(error: WaybillError): void {
    this.stopped = error;
    for (const session of this.tokens.values()) session.end(error);
  }

  /** Destroys the temporary clients whose sessions ended with the last run. */
  async destroyLeftovers(): Promise<void> {
    await Promise.all([...this.parts.clients.all()].map((client) => this.destroyIfAbandoned(client)));
  }

  /** Destroys a temporary client that has no session. A part that refuses that calls this again when it no longer would. */
  async destroyIfAbandoned(client: LiveClient): Promise<void> {
    const { catalog, clients, clock, log } = this.parts;
    if (!client.record.temporary || this.stopped || client.sessions.size > 0 || client.queue.dropped) return;
    const edit = (draft: Draft): void => {
      if (clients.find(client.id) === client && client.sessions.size === 0) draft.deleteClient(client.id);
    };
    const stage = (_work: Work, diff: Diff): void => {
      if (!isEmpty(diff) && client.sessions.size > 0) throw STILL_IN_USE;
    };
    try {
      await catalog.change(edit, { force: true, clientsOnly: true, stage });
    } catch (error) {
      if (this.stopped || error === STILL_IN_USE) return;
      if (WaybillError.from(error).retryable) clock.after(RETRY_MS, () => void this.destroyIfAbandoned(client));
      else
        log.warning('CLIENT_KEPT', `The temporary client ${quote(client.id)} was not destroyed: ${messageOf(error)}`);
    }
  }

  private find(token: string, caller: Caller): Session | undefined {
    const session = this.tokens.get(token);
    if (!session || isSameIdentity(session.caller.connection.identity, caller.connection.identity)) return session;
    throw new WaybillError('PERMISSION_DENIED', 'A session token works only for the identity that opened the session.');
  }

  /** Creates the client or adds its subscriptions. Returns whether it was created. */
  private edit(draft: Draft, id: string, request: OpenSessionRequest, caller: Caller): boolean {
    const record = draft.client(id);
    if (record) {
      this.checkUse(record, request, caller);
      draft.putClient({ ...record, subscriptions: [...record.subscriptions, ...request.subscriptions] });
      return false;
    }
    if (request.group === '') throw clientNotFound(id);
    this.parts.admission.admit(caller, this.parts.catalog.requireGroup(request.group), undefined);
    this.checkRoom(undefined);
    const { group, appName, shared, shareLimit, ordering, temporary, subscriptions, startTime } = request;
    const identity = { owner: caller.connection.identity, accessLabel: caller.accessLabel };
    draft.putClient({
      id,
      group,
      appName,
      shared,
      shareLimit,
      ordering,
      temporary,
      subscriptions,
      startTime,
      ...identity,
    });
    return true;
  }

  private mayUse(record: Client, request: OpenSessionRequest, caller: Caller): boolean {
    try {
      this.checkUse(record, request, caller);
      return true;
    } catch {
      return false;
    }
  }

  private checkRoom(client: LiveClient | undefined): void {
    if (this.stopped) throw this.stopped;
    if (this.size >= LIMITS.sessions) {
      const message = `The Broker has ${LIMITS.sessions} sessions, which is its limit.`;
      throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'sessions' });
    }
    if (!client || !isFull(client)) return;
    const fault = client.record.shared
      ? `has its limit of ${client.record.shareLimit} sessions`
      : 'is not shared, and has a session';
    const cure = 'Use or replace that by its token, wait for it to end, or end it with "waybill client disconnect"';
    throw new WaybillError('CLIENT_IN_USE', `The client ${quote(client.id)} ${fault}. ${cure}.`, { client: client.id });
  }

  private makeRoom(client: LiveClient, replaced: Session | undefined): void {
    if (replaced?.client === client) replaced.lose('a newer session replaced it');
    if (isFull(client)) [...client.sessions].find(({ spent }) => spent)?.end('another needed its place');
  }

  /** Makes a session that counts against the limits and keeps its client alive, but that nobody has heard of yet. */
  private seat(client: LiveClient, caller: Caller, platform: Record<string, string>, idleMs: number): Session {
    const { clock, random } = this.parts;
    withLatest(() => this.checkRoom(client));
    const token = `${this.parts.id}.${random.bytes(18).toString('base64url')}`;
    const session = new Session({ id: this.nextId++, token, client, caller, platform, idleMs }, clock);
    this.tokens.set(token, session);
    client.sessions.add(session);
    session.onEnd(() => {
      this.tokens.delete(token);
      client.sessions.delete(session);
      void this.destroyIfAbandoned(client);
    });
    return session;
  }

  private announce(session: Session): Session {
    const { clock } = this.parts;
    const { id, client } = session;
    session.start();
    Object.assign(client.tally.edit(), { lastConnectMs: clock.now(), lastConnectSession: id });
    session.onEnd(() =>
      Object.assign(client.tally.edit(), { lastDisconnectMs: clock.now(), lastDisconnectSession: id }),
    );
    for (const listener of this.openListeners) listener(session);
    return session;
  }
}

function isFull({ record: { shareLimit }, sessions }: LiveClient): boolean {
  return shareLimit >= 0 && sessions.size >= shareLimit;
}
