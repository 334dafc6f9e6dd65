import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Client, Entry } from '../model/client.js';
import { namesOf } from '../model/event.js';
import { makeEvent, messageOf, sendUnder } from './events.js';
import type { Office, Operation } from './office.js';
import { IDLE_MS } from './sessions.js';
import { browse } from './watching.js';

/** A queue under repair. Without a session, each repair takes the lock for itself. */
interface Bench {
  readonly client: Client;
  readonly session: string;
  /** Some of its entries. */
  readonly chosen: readonly Entry[];
}

type Repair = (office: Office, bench: Bench) => Promise<unknown>;

/** Locks a queue, repairs it or just waits, and lets go. */
export const repairUnderLock: Operation = {
  weight: 4,
  async run(office) {
    const { operator, dice, broker } = office;
    const client = dice.pick([...broker.consumers, ...broker.consumers, broker.morgue]);
    const session = await openAdminSession(office);
    if (!session) return;
    const named = { session, queue: client.id };
    const lock = operator.begin(`lock ${client.id}`);
    if (await operator.call(lock, (api, options) => api.queues.openBrowser({ ...named, lock: true }, options))) {
      for (let repairs = dice.integer(0, 2); repairs > 0; repairs--) {
        await repair(office, client, session, [insert, replace, deleteByReceipts, deleteByFilter, move]);
      }
      await office.world.loop.sleep(dice.scale(20, 2000));
      const unlock = operator.begin(`unlock ${client.id}`);
      const held = await operator.call(unlock, (api) => api.queues.closeBrowser(named));
      if (held) client.locks.push({ start: lock.end, end: unlock.start });
    }
    await operator.ask('close the session of a lock', (api) => api.sessions.closeSession({ session }));
  },
};

/** Receipt numbers would be of no use here, since the client may be made anew between a look and a repair. */
export const repairInPassing: Operation = {
  weight: 4,
  run: (office) => repair(office, office.dice.pick(office.broker.consumers), '', [insert, deleteByFilter, move]),
};

export const resendDeadLetters: Operation = {
  weight: 2,
  run: (office) => repair(office, office.broker.morgue, '', [move]),
};

export const clearQueue: Operation = {
  weight: 0.5,
  async run({ operator, dice, broker }) {
    const client = dice.pick(broker.consumers);
    const op = operator.begin(`clear ${client.id}`);
    client.clears.push(op);
    await operator.call(op, (api) => api.clients.clearClientQueue({ clientId: client.id }), { inSteps: true });
  },
};

export async function openAdminSession({ operator }: Office): Promise<string | undefined> {
  const request = { group: 'admin', idleTimeout: durationFromMs(IDLE_MS) };
  return (await operator.ask('open a session for a lock', (api) => api.sessions.openSession(request)))?.session;
}

async function repair(office: Office, client: Client, session: string, ways: readonly Repair[]): Promise<void> {
  const { dice, broker } = office;
  const shown = (await browse(office, client, 8)) ?? [];
  const chosen = dice.some(shown.map(({ entry }) => entry));
  const fitting = client === broker.morgue ? ways.filter((way) => way !== insert && way !== replace) : ways;
  const way = dice.pick(fitting);
  if (chosen.length > 0 || way === insert) await way(office, { client, session, chosen });
}

const insert: Repair = (office, { client, session }) => {
  const { operator, dice } = office;
  const atHead = dice.chance(0.5);
  const make = (): ReturnType<typeof makeEvent> => makeEvent(office, 'stores', { addressee: client, repair: {} });
  const events = Array.from({ length: dice.integer(1, 3) }, make);
  const op = sendUnder(
    operator.begin(`insert ${namesOf(events)} at the ${atHead ? 'head' : 'tail'} of ${client.id}`),
    events,
  );
  const request = { session, queue: client.id, atHead, events: events.map((event) => messageOf(office, event)) };
  return operator.call(op, (api, options) => api.queues.insertEvents(request, options));
};

const replace: Repair = (office, { client, session, chosen: [entry] }) => {
  const { type, key } = entry.event;
  const event = makeEvent(office, 'stores', { type, key, addressee: client, repair: { replaces: entry.event } });
  const op = office.operator.begin(`replace ${namesOf([entry.event])} by ${namesOf([event])} in ${client.id}`);
  entry.removals.push({ op: sendUnder(op, [event]), acknowledges: false });
  const request = {
    session,
    queue: client.id,
    replacements: [{ receipt: entry.receipt, event: messageOf(office, event) }],
  };
  return office.operator.call(op, (api, options) => api.queues.replaceEvents(request, options));
};

const deleteByReceipts: Repair = ({ operator }, { client, session, chosen }) => {
  const op = operator.begin(`delete ${namesOf(chosen.map(({ event }) => event))} from ${client.id}`);
  for (const { removals } of chosen) removals.push({ op, acknowledges: false });
  const request = { session, queue: client.id, receipts: chosen.map(({ receipt }) => receipt) };
  return operator.call(op, (api, options) => api.queues.deleteEvents(request, options));
};

const deleteByFilter: Repair = (office, bench) => sweep(office, bench, undefined);

const move: Repair = (office, bench) => {
  const { morgue, shelf } = office.broker;
  return sweep(office, bench, bench.client === morgue ? 'source' : shelf);
};

function sweep(
  { operator }: Office,
  { client, session, chosen }: Bench,
  to: Client | 'source' | undefined,
): Promise<unknown> {
  const events = [...new Set(chosen.map(({ event }) => event))];
  const verb = to === 'source' ? 'resend' : to ? 'move' : 'delete';
  const op = operator.begin(`${verb} ${namesOf(events)} from ${client.id}, by a filter`);
  for (const { repairs } of events) repairs.push({ from: client, to, op });
  const filter = events.map(({ number }) => `n = ${number}`).join(' or ');
  const filters = [...new Set(events.map(({ type }) => type))].map((type) => ({ type, filter }));
  const request = { session, queue: client.id, selection: { filters } };
  return operator.call<unknown>(
    op,
    ({ queues }, options) => {
      if (to === 'source') return queues.resendDeadLetters(request, options);
      return to
        ? queues.moveEvents({ ...request, target: to.id }, options)
        : queues.deleteMatchingEvents(request, options);
    },
    { inSteps: true },
  );
}
