import type { MessageInitShape } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { type ClientGroupSchema, LifeCycle, Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { type EventTypeSchema, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { type GroupName, type GroupRules, GROUPS, type TypeName, type TypeRules, TYPES } from '../model/definitions.js';
import type { Op } from '../model/op.js';
import type { Dice } from '../world/dice.js';
import { createClient, subscribeAgain } from './clients.js';
import type { Office, Operation } from './office.js';

/** Things to set, or with no rules, to destroy. */
export interface Change {
  readonly types?: Partial<Record<TypeName, TypeRules | undefined>>;
  readonly groups?: Partial<Record<GroupName, GroupRules | undefined>>;
}

const CONSUMING: readonly GroupName[] = ['desks', 'benches', 'stalls'];
const TRIES = 3;
/** With few names, a spare field is often widened, retyped or brought back. */
const SPARE_KINDS = ['SHORT', 'INT', 'INT', 'LONG', 'LONG', 'JSON', 'MAP'] as const;

/** What a change to a group can be about. Each turns its rule on or off. */
const ASPECTS = {
  deadline: (dice, on) => ({ deadlineMs: on ? Math.round(dice.scale(100, 2500)) : 0 }),
  backoff: (dice, on) => ({ backoffMs: on ? dice.pick([20, 200]) : 0 }),
  maxDeliveries: (dice, on) => (on ? { maxDeliveries: dice.integer(1, 3), deadLetters: true } : { maxDeliveries: 0 }),
  limit: (dice, on) => ({ maxLength: on ? dice.pick([2, 6, 20]) : 0, sheds: false }),
  shedding: (dice, on) =>
    on ? { maxLength: dice.pick([2, 6, 20]), sheds: true, deadLetters: true } : { sheds: false },
  deadLetters: (_, on) => (on ? { deadLetters: true } : { deadLetters: false, sheds: false, maxDeliveries: 0 }),
  log: (dice, on) => ({ logPublish: dice.some(TYPES, on ? 0.5 : 0), logAcknowledge: dice.some(TYPES, on ? 0.9 : 0) }),
  canSubscribe: (dice, on) => ({ canSubscribe: dice.some(TYPES, on ? 0.6 : 1) }),
  acl: (_, on) => ({ users: on ? ['alice'] : [] }),
} satisfies Record<string, (dice: Dice, on: boolean) => Partial<GroupRules>>;

const PLAIN: GroupRules = {
  canSubscribe: TYPES,
  logPublish: [],
  logAcknowledge: [],
  deadlineMs: 0,
  backoffMs: 0,
  maxDeliveries: 0,
  maxLength: 0,
  sheds: false,
  deadLetters: false,
  users: [],
};

export function firstDefinitions(dice: Dice): Change {
  const { canSubscribe: _, log, ...others } = ASPECTS;
  const aspects = dice.some(Object.values(others), 0.35);
  const rulesOf = (name: GroupName): GroupRules => {
    const used = [log, ...(CONSUMING.includes(name) ? dice.some(aspects, 0.7) : [])];
    return Object.assign({ ...PLAIN }, ...used.map((aspect) => aspect(dice, true))) as GroupRules;
  };
  const lasting = { ttlMs: 0, volatile: false, spareField: '' };
  return {
    types: {
      'Sim::Order': lasting,
      'Sim::Quote': { ...lasting, ttlMs: dice.chance(0.5) ? Math.round(dice.scale(200, 6000)) : 0 },
      'Sim::Tick': { ...lasting, volatile: dice.chance(0.5) },
    },
    groups: Object.fromEntries(GROUPS.map((name) => [name, rulesOf(name)])),
  };
}

export function changingGroups(weight: number, ...aspects: (keyof typeof ASPECTS)[]): Operation {
  return {
    weight,
    run(office) {
      const { dice, history } = office;
      const name = dice.pick(CONSUMING);
      const rules = history.definitions.groups[name].latest ?? PLAIN;
      return change(office, {
        groups: { [name]: { ...rules, ...ASPECTS[dice.pick(aspects)](dice, dice.chance(0.5)) } },
      });
    },
  };
}

export const changeType: Operation = {
  weight: 1.5,
  run(office) {
    const { dice, history, world } = office;
    const name = dice.pick(TYPES);
    if (history.unshares[name].length > 0) return Promise.resolve();
    const rules = history.definitions.types[name].latest;
    const edits: Partial<TypeRules>[] = [
      {
        spareField: dice.chance(0.8)
          ? `${dice.pick(SPARE_KINDS)} ${dice.pick(['spare', 'spare', 'spare-part', `spare${world.operations}`])}`
          : '',
      },
    ];
    if (name === 'Sim::Quote') edits.push({ ttlMs: dice.pick([0, 300, 3000]) });
    if (name === 'Sim::Tick') edits.push({ volatile: dice.chance(0.5) });
    return rules ? change(office, { types: { [name]: { ...rules, ...dice.pick(edits) } } }) : Promise.resolve();
  },
};

/** Destroys a type by force, and makes it again. Across a gateway, events would then wait for an administrator. */
export const remakeType: Operation = {
  weight: 1.5,
  fits: ({ site }) => Object.keys(site.gateways).length === 0,
  run: (office) =>
    office.site[0].alone('remake a type', async () => {
      const { types, groups } = office.history.definitions;
      const name = office.dice.pick(TYPES);
      const rules = types[name].latest ?? { ttlMs: 0, volatile: false, spareField: '' };
      const destruction = await change(office, { types: { [name]: undefined } });
      if (!destruction.refused) await office.pause(1500);
      const lists = Object.fromEntries(GROUPS.map((group) => [group, groups[group].latest ?? PLAIN]));
      if (await retry(office, { types: { [name]: rules }, groups: lists })) await subscribeAgain(office, name);
    }),
};

export const remakeGroup: Operation = {
  weight: 0.4,
  async run(office) {
    const name = office.dice.pick(CONSUMING);
    const rules = office.history.definitions.groups[name].latest ?? PLAIN;
    await change(office, { groups: { [name]: undefined } });
    await office.pause(500);
    if (!(await retry(office, { groups: { [name]: rules } }))) return;
    for (const client of office.broker.consumers) if (client.group === name) await createClient(office, client);
  },
};

/** Makes a change by force, and tells the model. */
export async function change(office: Office, { types = {}, groups = {} }: Change): Promise<Op> {
  const { operator, history, broker } = office;
  const [typeEdits, groupEdits] = [entriesOf(types), entriesOf(groups)];
  const words = [...typeEdits, ...groupEdits].map(([name, rules]) =>
    rules ? `set ${name} ${wordsOf(rules)}` : `destroy ${name}`,
  );
  const op = operator.begin(words.join('; '));
  for (const [name, rules] of typeEdits) history.definitions.types[name].set(rules, op);
  for (const [name, rules] of groupEdits) {
    history.definitions.groups[name].set(rules, op);
    for (const client of rules ? [] : history.brokers.flatMap(({ lasting }) => lasting)) {
      if (client.group !== name) continue;
      if (client.broker === broker) client.exists.set(false, op);
      if (history.federated) client.exists.set(false, op.echo());
    }
  }
  const request = {
    force: true,
    deleteEventTypes: typeEdits.flatMap(([name, rules]) => (rules ? [] : name)),
    deleteClientGroups: groupEdits.flatMap(([name, rules]) => (rules ? [] : name)),
    eventTypes: typeEdits.flatMap(([name, rules]) =>
      rules ? typeOf(name, rules, office.world.plan.keepsHistory) : [],
    ),
    clientGroups: groupEdits.flatMap(([name, rules]) => (rules ? groupOf(name, rules) : [])),
  };
  const reply = await operator.call(op, (api, options) => api.changes.changeDefinitions(request, options));
  if (reply && !reply.accepted) {
    op.outcome = 'refused';
    office.world.journal.note(`${broker.name}: but it was not accepted: ${reply.conflicts[0].message}`);
  }
  return op;
}

async function retry(office: Office, wanted: Change): Promise<boolean> {
  for (let tries = 0; tries < TRIES; tries++) {
    if ((await change(office, wanted)).confirmed) return true;
    await office.world.loop.sleep(300);
  }
  return false;
}

function typeOf(
  name: TypeName,
  { ttlMs, volatile, spareField }: TypeRules,
  keepsHistory: boolean,
): MessageInitShape<typeof EventTypeSchema> {
  const { INT, STRING } = FieldType;
  const fields = [
    { name: 'n', type: INT, number: 1 },
    { name: 'lot', type: INT, number: 2 },
    { name: 'pad', type: STRING, number: 3 },
  ];
  const [kind, spareName] = spareField.split(' ') as [(typeof SPARE_KINDS)[number], string];
  const spare = { name: spareName, type: FieldType[kind], mapValue: kind === 'MAP' ? { type: INT } : undefined };
  return {
    name,
    fields: spareField ? [...fields, spare] : fields,
    timeToLive: durationFromMs(ttlMs),
    history: keepsHistory && name !== 'Sim::Tick' ? { maxBytes: 1n << 30n } : undefined,
    storageType: volatile ? StorageType.VOLATILE : StorageType.GUARANTEED,
  };
}

function groupOf(name: GroupName, rules: GroupRules): MessageInitShape<typeof ClientGroupSchema> {
  const { deadlineMs, backoffMs, maxDeliveries, maxLength } = rules;
  return {
    name,
    lifeCycle: name === 'guests' ? LifeCycle.DESTROY_ON_DISCONNECT : LifeCycle.EXPLICIT_DESTROY,
    storageType: name === 'guests' || name === 'stalls' ? StorageType.VOLATILE : StorageType.GUARANTEED,
    canPublish: [...TYPES],
    canSubscribe: [...rules.canSubscribe],
    logPublish: [...rules.logPublish],
    logAcknowledge: [...rules.logAcknowledge],
    retry: {
      ackDeadline: durationFromMs(deadlineMs),
      backoff: durationFromMs(backoffMs),
      maxBackoff: durationFromMs(4 * backoffMs),
      maxDeliveries,
    },
    queueLimit: { maxLength: BigInt(maxLength), overflow: rules.sheds ? Overflow.DEAD_LETTER_OLDEST : Overflow.REFUSE },
    deadLetterClient: rules.deadLetters ? 'morgue' : '',
    acl: { users: [...rules.users] },
  };
}

function wordsOf(rules: object): string {
  const set = Object.entries(rules).filter(([, value]) => value && String(value) !== '');
  return `{${set.map(([name, value]) => `${name} ${String(value).replaceAll('Sim::', '')}`).join(', ')}}`;
}

function entriesOf<Name extends string, Value>(record: Partial<Record<Name, Value>>): [Name, Value][] {
  return Object.entries(record) as [Name, Value][];
}
