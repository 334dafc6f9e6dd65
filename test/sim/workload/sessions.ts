import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Client, Delivery } from '../model/client.js';
import { namesOf } from '../model/event.js';
import type { Op } from '../model/op.js';
import type { Desk, Office } from './office.js';
import type { Send, Terminal } from './terminal.js';

/** How long a session that its program has walked away from lives on. */
export const IDLE_MS = 3000;

/** Opens a session. A temporary client is made by it, with a subscription. */
export async function openDesk(office: Office, terminal: Terminal, client: Client): Promise<Desk | undefined> {
  const { dice, tokens } = office;
  const op = terminal.begin(`${terminal.user} opens a session on ${client.id}`);
  const subscription = { type: 'Sim::*', filter: '' };
  if (client.temporary) client.subscribes.push({ ...subscription, op });
  const request = {
    clientId: client.id,
    idleTimeout: durationFromMs(IDLE_MS),
    replaceSession: terminal === office.alice && dice.chance(client.shared ? 0.1 : 0.5) ? tokens.get(client) : '',
    ...(client.temporary && { group: client.group, shared: true, subscriptions: [subscription] }),
  };
  const reply = await terminal.call(op, (api, options) => api.sessions.openSession(request, options));
  // A temporary client has an owner, who alone may use it.
  if (reply || (op.reason === 'PERMISSION_DENIED' && !client.temporary && !request.replaceSession)) {
    client.admissions.push({ user: terminal.user, admitted: !!reply, start: op.start, end: op.end });
  }
  if (!reply) return undefined;
  if (terminal === office.alice) tokens.set(client, reply.session);
  return { terminal, session: { client, token: reply.session, aliveAt: op.start, prefetches: false }, held: [] };
}

/** A call under a session's token. Its success proves that the session was open, and its user allowed. */
export async function callAt<Reply>(
  { terminal, session }: Desk,
  op: Op,
  send: Send<Reply>,
): Promise<Reply | undefined> {
  const reply = await terminal.call(op, send);
  if (!reply) return undefined;
  session.aliveAt = op.start;
  session.client.admissions.push({ user: terminal.user, admitted: true, start: op.start, end: op.end });
  return reply;
}

export async function closeDesk({ terminal, session }: Desk): Promise<void> {
  const op = terminal.begin(`${session.client.id} closes its session`);
  if (await terminal.call(op, (api) => api.sessions.closeSession({ session: session.token })))
    session.aliveAt = op.start;
}

/** Returns whether the call succeeded. */
export async function receive(office: Office, desk: Desk, maxEvents: number, waitMs: number): Promise<boolean> {
  const { terminal, session } = desk;
  const op = terminal.begin(`${session.client.id} receives up to ${maxEvents}`);
  const maxPerKey = office.world.stormy && office.dice.chance(0.1) ? 1 : 0;
  const request = { session: session.token, maxEvents, maxPerKey, wait: durationFromMs(waitMs) };
  const reply = await callAt(desk, op, (api, options) => api.events.receive(request, options));
  const taken = reply?.events.map((queued) => office.take(session, queued, op)) ?? [];
  if (taken.length > 0) office.world.journal.note(`${office.node.name}: ${session.client.id} got ${namesIn(taken)}`);
  // A replacement has the receipt number of the event that it replaces.
  const receipts = new Set(receiptsOf(taken));
  desk.held = [...desk.held.filter(({ entry }) => !receipts.has(entry.receipt)), ...taken];
  return reply !== undefined;
}

export function namesIn(deliveries: readonly Delivery[]): string {
  return namesOf(deliveries.map(({ entry }) => entry.event));
}

export function receiptsOf(deliveries: readonly Delivery[]): bigint[] {
  return deliveries.map(({ entry }) => entry.receipt);
}

/** Tells the model that a call acknowledges some events. */
export function acknowledgeUnder(op: Op, lot: readonly Delivery[]): Op {
  for (const { entry, session } of lot) {
    entry.releases.push({ session, op });
    entry.removals.push({ op, acknowledges: true });
  }
  return op;
}
