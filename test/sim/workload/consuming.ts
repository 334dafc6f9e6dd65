import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Delivery } from '../model/client.js';
import { Op } from '../model/op.js';
import type { Desk, Office, Operation } from './office.js';
import { acknowledgeUnder, callAt, closeDesk, namesIn, openDesk, receiptsOf, receive } from './sessions.js';

/** A way to deal with some of the events that a session holds. It returns the call that decided what became of them. */
export type Settle = (office: Office, desk: Desk, lot: Delivery[]) => Promise<Op | undefined>;

/** An operation that takes an open session or opens one, receives, settles some events, and keeps the session or not. */
export function consuming(weight: number, settle: Settle): Operation {
  return {
    weight,
    async run(office) {
      const { dice, idleDesks } = office;
      const [idle] = dice.chance(0.85) ? idleDesks.splice(dice.integer(0, idleDesks.length - 1), 1) : [];
      const desk = idle ?? (await openAnyDesk(office));
      if (!desk) return;
      const wantsMore = desk.held.length === 0 || dice.chance(0.5);
      // After a failure the program does not know what the session holds, so it gives that up.
      let usable = !wantsMore || (await receive(office, desk, dice.pick([1, 2, 5, 100]), dice.pick([0, 0, 300])));
      if (usable && desk.held.length > 0) {
        if (dice.chance(0.5)) await office.pause(2000);
        const lot = dice.chance(0.6) ? desk.held : dice.some(desk.held);
        const op = lot.length > 0 ? await settle(office, desk, lot) : undefined;
        if (op?.confirmed) desk.held = desk.held.filter((delivery) => !lot.includes(delivery));
        usable = !op || op.confirmed || ['STORE_FAILED', 'STORAGE_FULL', 'WRONG_STATE'].includes(op.reason);
      }
      if (usable && dice.chance(0.85)) idleDesks.push(desk);
      else if (dice.chance(0.8)) await closeDesk(desk);
    },
  };
}

function openAnyDesk(office: Office): Promise<Desk | undefined> {
  const { dice, broker, alice, bob } = office;
  const client = dice.pick(dice.chance(0.85) ? broker.consumers : [broker.morgue, broker.guest]);
  return openDesk(office, dice.chance(0.8) ? alice : bob, client);
}

export const acknowledge: Settle = async (_office, desk, lot) => {
  const { terminal, session } = desk;
  const op = acknowledgeUnder(terminal.begin(`${session.client.id} acknowledges ${namesIn(lot)}`), lot);
  const request = { session: session.token, receipts: receiptsOf(lot) };
  await callAt(desk, op, (api, options) => api.events.acknowledge(request, options));
  return op;
};

/** It covers what the session still holds, so only its count can say that this was everything. */
export const acknowledgeThrough: Settle = async (office, desk) => {
  const { terminal, session, held } = desk;
  const last = held.slice(-1);
  const op = acknowledgeUnder(terminal.begin(`${session.client.id} acknowledges through ${namesIn(last)}`), last);
  const earlier = acknowledgeUnder(new Op(op.what, op.start), held.slice(0, -1));
  const request = { session: session.token, through: last[0].entry.receipt };
  const reply = await callAt(desk, op, (api, options) => api.events.acknowledge(request, options));
  if (op.outcome === 'unknown') return op;
  earlier.end = op.end;
  if (!reply || reply.acknowledged === held.length) earlier.outcome = op.outcome;
  if (reply && reply.acknowledged > held.length) {
    office.world.fail('a session can settle what it holds', `"${op.what}" removed more than it had been handed.`);
  }
  return reply && earlier.confirmed ? ((desk.held = []), undefined) : earlier;
};

export const giveBack: Settle = async (office, desk, lot) => {
  const { terminal, session } = desk;
  const delayMs = Math.round(office.dice.scale(10, 3000));
  const fate = office.dice.pick([
    undefined,
    { case: 'unseen', value: true },
    { case: 'delay', value: durationFromMs(delayMs) },
    { case: 'deadLetterReason', value: 'It is unusable.' },
  ] as const);
  const how = fate?.case === 'delay' ? `for ${delayMs} ms` : (fate?.case ?? 'as failed');
  const op = terminal.begin(`${session.client.id} gives back ${namesIn(lot)}, ${how}`);
  const release = { session, op, delayMs: fate?.case === 'delay' ? delayMs : 0, rejects: how === 'deadLetterReason' };
  for (const { entry } of lot) entry.releases.push(release);
  const request = { session: session.token, giveBack: { receipts: receiptsOf(lot), fate } };
  await callAt(desk, op, (api, options) => api.events.giveBack(request, options));
  return op;
};

export const extend: Settle = async (office, desk, lot) => {
  const { terminal, session } = desk;
  const ms = Math.round(office.dice.scale(100, 5000));
  const op = terminal.begin(`${session.client.id} extends ${namesIn(lot)} by ${ms} ms`);
  for (const { entry } of lot) entry.extensions.push({ session, op, ms });
  const request = { session: session.token, extension: { receipts: receiptsOf(lot), deadline: durationFromMs(ms) } };
  await callAt(desk, op, (api, options) => api.events.extendDeadline(request, options));
  return undefined;
};

/** The session keeps the events for a later operation. */
export const hold: Settle = () => Promise.resolve(undefined);
