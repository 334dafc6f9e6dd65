import { durationFromMs, timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { type Replay, ReplayState } from '../../../gen/ts/waybill/v1/history_pb.js';
import { faultOf, type Reader, type Seen } from '../model/chronicle.js';
import { crash, lowDisk, restart, slowDisk } from '../workload/faults.js';
import type { Office } from '../workload/office.js';
import type { Send } from '../workload/terminal.js';
import type { Dice } from '../world/dice.js';
import { calmDown } from './recovery.js';

const RULE = 'a client that starts in the past, and a replay, get each event once and in order';
const TYPES = ['Past::Order', 'Past::Refund', 'Past::Note'];
const keeps = (type: string): boolean => type !== 'Past::Note';
const [OPEN, BOUNDED, WITNESS] = ['past', 'past-bounded', 'past-witness'];
const STORM_MS = 3000;
const PATIENCE_MS = 200_000;

const SUBSCRIPTIONS: readonly { type: string; filter?: string; wants: Reader['wants'] }[] = [
  { type: 'Past::*', wants: () => true },
  { type: 'Past::Order', wants: ({ type }) => type === 'Past::Order' },
  { type: 'Past::Refund', filter: 'n % 2 = 0', wants: ({ type, n }) => type === 'Past::Refund' && n % 2 === 0 },
];

/** Shows the model what history has of the storm's events, and empties it. */
export async function readHistory(office: Office): Promise<void> {
  const { operator, broker } = office;
  const selection = { filters: [{ type: '*' }], sinceTime: timestampFromMs(0) };
  const { types } = await operator.insist('list the histories', (api) => api.history.listHistoryStats({}));
  const { events, gaps } = await operator.insist('read history', (api) =>
    api.history.listHistory({ selection, pageSize: 10_000 }),
  );
  broker.kept = {
    events: events.map(({ event }) => office.recognize(event!.type, event!.body.value)),
    whole: types.map(({ type }) => type).filter((type) => !gaps.some((gap) => gap.type === type)),
  };
  await operator.insist('delete history', (api) => api.history.deleteHistory({ selection }));
}

/**
 * Starts clients in the past and replays, under live traffic and a storm of its own. Every call is repeated until it is
 * confirmed, and a witness that is always subscribed shows the one order in which the events were routed.
 */
export class Past {
  private readonly dice: Dice;
  private readonly confirmed = new Set<number>();
  private made = 0;
  private publishing = true;
  private readonly deadline: number;

  constructor(private readonly office: Office) {
    this.dice = office.world.dice.fork('past');
    this.deadline = office.world.loop.now + PATIENCE_MS;
  }

  async run(): Promise<void> {
    const { dice, office } = this;
    const { world, broker, history } = office;
    const records = [broker.stops, broker.failedCommits, history.faults].map((list) => ({ list, length: list.length }));
    await this.define();
    const sometime = <Result>(action: () => Promise<Result>): Promise<Result> =>
      world.loop.sleep(dice.fraction() * STORM_MS).then(action);
    const witness = this.consume(WITNESS, false);
    const readers = Array.from({ length: dice.integer(2, 4) }, (_, index) =>
      sometime(() => this.read(`reader-${index}`)),
    );
    await Promise.all([this.storm(), this.publish('east'), this.publish('west')]);
    this.publishing = false;

    const routed = await witness;
    if (new Set(routed.map(({ n }) => n)).size !== this.made || routed.length !== this.made)
      world.fail(RULE, `The witness got ${routed.length} of ${this.made} events.`);
    for (const reader of await Promise.all(readers)) {
      const fault = faultOf(reader, routed, keeps);
      if (fault) world.fail(RULE, fault);
    }
    await calmDown(world);
    // These faults must excuse nothing that went wrong before them.
    for (const { list, length } of records) list.length = length;
  }

  private async define(): Promise<void> {
    const { dice, office } = this;
    const limits = [
      { maxBytes: 1n << 30n },
      { maxBytes: 1n << 30n },
      { maxBytes: 1500n },
      { maxAge: durationFromMs(1500) },
    ];
    const fields = [{ name: 'n', type: FieldType.INT }];
    const group = { canPublish: TYPES, canSubscribe: TYPES };
    const paths = ['max_stored_bytes', 'max_volatile_bytes'];
    const insist = office.operator.insist.bind(office.operator);
    await insist('lift the quotas', (api) => api.brokers.updateBroker({ settings: {}, updateMask: { paths } }));
    await insist('define types with history', (api) =>
      api.changes.changeDefinitions({
        eventTypes: TYPES.map((name) => ({ name, fields, history: keeps(name) ? dice.pick(limits) : undefined })),
        clientGroups: [
          { ...group, name: OPEN },
          { ...group, name: BOUNDED, queueLimit: { maxLength: 40n } },
        ],
      }),
    );
    for (const id of [WITNESS, 'east', 'west']) {
      const subscriptions = id === WITNESS ? [{ type: 'Past::*' }] : [];
      await insist(`create ${id}`, (api) => api.clients.createClient({ client: { id, group: OPEN, subscriptions } }));
    }
  }

  private async storm(): Promise<void> {
    const { dice } = this;
    const { world, node } = this.office;
    const step = {
      strike(): void {
        world.journal.fault('a clock step', `the clock of ${node.name} steps`);
        node.clockOffsetMs += Math.round(dice.scale(100, 5000)) * dice.pick([-1, 1]);
      },
    };
    for (let count = dice.integer(1, 4); count > 0; count--) {
      const fault = dice.pick([crash, crash, crash, restart, slowDisk, lowDisk, step]);
      world.loop.after(dice.fraction() * STORM_MS, () => fault.strike(world, node, dice));
    }
    world.stormy = true;
    await world.loop.sleep(STORM_MS);
    world.stormy = false;
  }

  private async publish(clientId: string): Promise<void> {
    const { dice, office } = this;
    for (let sequence = 1, calls = 0; office.world.stormy || calls < 8; calls++) {
      const numbers = Array.from({ length: dice.pick([1, 3, 12]) }, () => ++this.made);
      const events = numbers.map((n) => ({ type: dice.pick(TYPES), body: { case: 'fields' as const, value: { n } } }));
      const request = { clientId, events, firstSequence: BigInt(sequence) };
      await this.persist(`publish ${numbers.join(' ')}`, (api) => api.events.publish(request));
      for (const n of numbers) this.confirmed.add(n);
      sequence += numbers.length;
      await office.world.loop.sleep(dice.scale(1, 600));
    }
  }

  private async read(id: string): Promise<Reader> {
    const { dice, office } = this;
    const { wants, ...subscription } = dice.pick(SUBSCRIPTIONS);
    const catchUp = dice.chance(0.7);
    const sinceMs = dice.chance(0.6) ? 0 : Math.round(office.node.wallMs - dice.scale(10, STORM_MS));
    const sinceTime = timestampFromMs(sinceMs);
    const before = new Set(this.confirmed);
    const client = { id, group: dice.pick([OPEN, BOUNDED]), subscriptions: [subscription] };
    await this.persist(
      `create ${id}`,
      (api) => api.clients.createClient({ client: { ...client, startTime: catchUp ? sinceTime : undefined } }),
      'CLIENT_EXISTS',
    );
    let firstAfter = this.made + 1;
    const seen = this.consume(id, true);
    while (!catchUp && !(await this.replayOf(id))) {
      const op = office.operator.begin(`replay to ${id}`);
      await office.operator.call(op, (api) => api.history.startReplay({ clientId: id, selection: { sinceTime } }));
      await office.world.settled(office.node);
      firstAfter = this.made + 1;
    }
    const reader = { id, catchUp, sinceMs, wants, before, firstAfter, seen: await seen };
    const { state, gaps, copied } = (await this.replayOf(id))!;
    if (state !== ReplayState.DONE || Number(copied) !== reader.seen.filter(({ replayed }) => replayed).length)
      office.world.fail(RULE, `The replay to ${id} ended as ${ReplayState[state]}, with ${copied} events.`);
    return { ...reader, gaps: new Map(gaps.map(({ type, untilTime }) => [type, timestampMs(untilTime!)])) };
  }

  /** Takes a client's events until there will be no more. After any failure, a new session gets what the old one held. */
  private async consume(clientId: string, replays: boolean): Promise<Seen[]> {
    const { dice } = this;
    const { operator } = this.office;
    const seen = new Map<bigint, Seen>();
    const ended = async (): Promise<boolean> =>
      !this.publishing && (!replays || (await this.replayOf(clientId))?.endTime !== undefined);
    for (let session = ''; ;) {
      const opening = { clientId, replaceSession: session, idleTimeout: durationFromMs(2000) };
      ({ session } = (await this.persist(`open ${clientId}`, (api) => api.sessions.openSession(opening)))!);
      for (;;) {
        const last = await ended();
        const request = {
          session,
          format: EventFormat.FIELDS,
          maxEvents: dice.pick([5, 100]),
          wait: durationFromMs(400),
        };
        const reply = await operator.ask(`receive from ${clientId}`, (api) => api.events.receive(request));
        if (!reply) break;
        if (last && reply.events.length === 0) return [...seen.values()];
        for (const { receipt, event, replayed, enqueueTime } of reply.events) {
          const { n } = event!.body.value as { n: number };
          if ((seen.get(receipt)?.n ?? n) !== n)
            this.office.world.fail(RULE, `${clientId} got receipt ${receipt} twice.`);
          seen.set(receipt, { n, type: event!.type, receipt, replayed, queuedMs: timestampMs(enqueueTime!) });
        }
        await this.pause();
        const receipts = reply.events.map(({ receipt }) => receipt);
        const acknowledge: Send<unknown> = (api) => api.events.acknowledge({ session, receipts });
        if (receipts.length > 0 && !(await operator.ask(`acknowledge for ${clientId}`, acknowledge))) break;
      }
    }
  }

  private async replayOf(clientId: string): Promise<Replay | undefined> {
    const what = `look at the replay to ${clientId}`;
    return (await this.persist(what, (api) => api.history.getReplay({ clientId }), 'REPLAY_NOT_FOUND'))?.replay;
  }

  /** Repeats a call until it succeeds, or is refused for the reason given. */
  private async persist<Reply>(what: string, send: Send<Reply>, enough = '-'): Promise<Reply | undefined> {
    const { operator, world, node } = this.office;
    for (; ; await this.pause()) {
      const op = operator.begin(what);
      const reply = await operator.call(op, send);
      if (reply || op.reason === enough) return reply;
      await world.settled(node);
    }
  }

  private async pause(): Promise<void> {
    const { world } = this.office;
    if (world.loop.now > this.deadline) await world.abort(RULE, 'The replays and the publishers never end.');
    await world.loop.sleep(this.dice.scale(5, 300));
  }
}
