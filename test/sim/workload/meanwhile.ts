// A group's change applies at once, also to events that are held or have just been settled. Chance alone seldom puts the
// two close enough together.
import { type GroupRules, TYPES } from '../model/definitions.js';
import type { Dice } from '../world/dice.js';
import { acknowledge, type Settle } from './consuming.js';
import { change } from './definitions.js';
import type { Desk, Office } from './office.js';

/** Turns a rule off if it is on, and on if it is off. */
type Switch = (rules: GroupRules, dice: Dice) => Partial<GroupRules>;

const SWITCHES: readonly Switch[] = [
  ({ deadlineMs }, dice) => ({ deadlineMs: deadlineMs ? 0 : dice.integer(200, 1500) }),
  ({ backoffMs }) => ({ backoffMs: backoffMs ? 0 : 100 }),
];
const LOG_SWITCH: Switch = ({ logAcknowledge }) => ({ logAcknowledge: logAcknowledge.length > 0 ? [] : TYPES });

export const changeGroupAndAcknowledge: Settle = async (office, desk, lot) => {
  await flip(office, desk);
  await office.world.loop.sleep(office.dice.integer(0, 2000));
  return acknowledge(office, desk, lot);
};

export const acknowledgeAndChangeGroup: Settle = async (office, desk, lot) => {
  const op = await acknowledge(office, desk, lot);
  await flip(office, desk);
  return op;
};

async function flip(office: Office, { session: { client } }: Desk): Promise<void> {
  const { dice, history, broker, world } = office;
  const rules = history.definitions.groups[client.group].latest;
  const edit = world.plan.eventLogging && dice.chance(0.7) ? LOG_SWITCH : dice.pick(SWITCHES);
  if (!rules || !broker.consumers.includes(client)) return;
  await change(office, { groups: { [client.group]: { ...rules, ...edit(rules, dice) } } });
}
