import { toJsonString } from '@bufbuild/protobuf';
import { ClientGroupSchema } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { EventTypeSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { hasReason } from '../../src/base/errors.js';
import { field } from '../support/event-types.js';
import type { Dice } from './dice.js';
import type { Entry } from './history.js';
import type { Run } from './run.js';
import { type Member, type Site, TRACKED } from './site.js';

// Few names, so that members who cannot hear each other often edit the same one.
const TYPES = ['Side::One', 'Side::Two'];
const GROUPS = ['side-one', 'side-two'];
const FIELDS = ['int a', 'string b', 'double c', 'long d[]'];

const some = <Item>(dice: Dice, items: Item[]) => items.filter(() => dice.pick([true, false]));

type Change = Parameters<Member['change']>[0];

const CHANGES: Record<string, (dice: Dice) => Change> = {
  'revise the tracked type': (dice) => {
    const fields = ['int n', 'string text', 'int topic', ...some(dice, FIELDS)].map((text) => field(text));
    return { eventTypes: [{ name: TRACKED, fields }] };
  },
  'set a type': (dice) => ({
    eventTypes: [{ name: dice.pick(TYPES), fields: some(dice, FIELDS).map((text) => field(text)) }],
  }),
  'set a group with its type': (dice) => {
    const type = dice.pick(TYPES);
    return { eventTypes: [{ name: type }], clientGroups: [{ name: dice.pick(GROUPS), canPublish: [type, TRACKED] }] };
  },
  'destroy a type': (dice) => ({ deleteEventTypes: [dice.pick(TYPES)] }),
  'destroy a group': (dice) => ({ deleteClientGroups: [dice.pick(GROUPS)] }),
};

/** Returns a step that changes a definition on one member, if that answers. */
export function definitionChanges(run: Run, { members }: Site, editor: number) {
  const dice = run.dice(`definitions ${editor}`);
  const kinds = dice.deal(Object.keys(CHANGES));
  return async () => {
    await run.pause(dice.between(50, 600));
    const [member, kind] = [dice.pick(members), kinds.next().value];
    const change = CHANGES[kind](dice);
    run.note(`${member.name}: ${kind} ${JSON.stringify(change)}`);
    try {
      await member.change({ ...change, force: true });
      run.count('definition change');
    } catch (error) {
      if (!hasReason(error, 'UNREACHABLE', 'SERVER_STOPPING')) throw error;
    }
  };
}

/** What each member defines, and what must also be the same beyond the gateway. */
export async function endings(run: Run, { members }: Site) {
  const undated = { createTime: undefined, updateTime: undefined };
  const entries: Extract<Entry, { kind: 'defined' }>[] = [];
  for (const { name: broker, territory, types, connection } of members) {
    const { eventTypes } = await run.insist(() => types.listEventTypes({}));
    const { clientGroups } = await run.insist(() => connection.service(ClientGroupService).listClientGroups({}));
    const definitions = Object.fromEntries([
      ...eventTypes.map((type) => [type.name, toJsonString(EventTypeSchema, { ...type, ...undated })]),
      ...clientGroups.map((group) => [group.name, toJsonString(ClientGroupSchema, { ...group, ...undated })]),
    ]);
    const shared = { [TRACKED]: eventTypes.find(({ name }) => name === TRACKED)!.revision };
    entries.push({ kind: 'defined', scope: territory, broker, definitions });
    entries.push({ kind: 'defined', scope: 'the gateway', broker, definitions: shared });
  }
  return entries;
}
