import type { MessageInitShape } from '@bufbuild/protobuf';
import { durationFromMs, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { EventFormat, type EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome, type PublishResult } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { ScheduleService } from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import type { Op } from '../model/op.js';
import type { Reminder } from '../model/reminders.js';
import type { Dice } from '../world/dice.js';
import { EPOCH_MS } from '../world/process.js';
import type { Stub } from '../world/product.js';
import type { Office } from './office.js';

const [TYPE, GROUP, QUEUE] = ['Diary::Reminder', 'diarists', 'reminders'];
/** Times are multiples of this, so that many tie. */
const TICK_MS = 250;

/** Programs that schedule, cancel and repeat events on one Broker, and what they were told. */
export class Diary {
  readonly reminders: Reminder[] = [];
  readonly schedule: Stub<typeof ScheduleService>;
  /** What the Broker's wall clock showed just before each of its steps. */
  private readonly readings: { at: number; wallMs: number }[] = [];
  private readonly keys: number;

  constructor(
    private readonly office: Office,
    private readonly dice: Dice,
  ) {
    this.schedule = office.operator.sdk.service(ScheduleService);
    this.keys = dice.pick([3, 15, 60]);
  }

  get wallMs(): number {
    return Math.floor(EPOCH_MS + this.office.world.loop.now + this.office.node.clockOffsetMs);
  }

  async define(): Promise<void> {
    const { operator } = this.office;
    const eventTypes = [{ name: TYPE, fields: [{ name: 'n', type: FieldType.INT }] }];
    const clientGroups = [{ name: GROUP, canPublish: [TYPE], canSubscribe: [TYPE] }];
    await operator.insist('define reminders', (api) => api.changes.changeDefinitions({ eventTypes, clientGroups }));
    const client = { id: QUEUE, group: GROUP, subscriptions: [{ type: TYPE }] };
    await operator.insist(`create ${QUEUE}`, (api) => api.clients.createClient({ client }));
  }

  async destroy(): Promise<void> {
    await this.office.operator.insist(`destroy ${QUEUE}`, (api) => api.clients.deleteClient({ clientId: QUEUE }));
  }

  stepClock(ms: number): void {
    const { world, node } = this.office;
    this.readings.push({ at: world.loop.stamp(), wallMs: this.wallMs });
    world.fault('a clock step', `the clock of ${node.name} steps by ${ms} ms`, 0);
    node.clockOffsetMs += ms;
  }

  async publish(): Promise<void> {
    const { operator } = this.office;
    const { op, batch, events } = this.make('publish');
    const reply = await operator.call(op, (api, options) => api.events.publish({ group: GROUP, events }, options));
    if (!reply) return;
    noteIds(batch, reply.result!.firstEventId);
    noteFates(batch, reply.result!);
  }

  /** Whatever fails on the way, a timeout or an administrator may yet settle it either way. */
  async transact(): Promise<void> {
    const { operator, world } = this.office;
    const { op, batch, events } = this.make('transact');
    const [prepares, commits] = [this.dice.chance(0.7), this.dice.chance(0.6)];
    await operator.ask(op.what, async ({ sessions, transactions }) => {
      const { session } = await sessions.openSession({
        group: GROUP,
        temporary: true,
        idleTimeout: durationFromMs(5000),
      });
      const named = { session, transactionId: (await transactions.beginTransaction({ session })).transaction!.id };
      noteIds(batch, (await transactions.addToTransaction({ ...named, events })).firstEventId);
      if (prepares) await transactions.prepareTransaction(named);
      await this.office.pause();
      if (commits) noteFates(batch, { ...(await transactions.commitTransaction(named)), duplicates: [] });
      else await transactions.abortTransaction(named);
      Object.assign(op, { outcome: commits ? 'confirmed' : 'refused', end: world.loop.stamp() });
      await sessions.closeSession({ session });
    });
  }

  async cancel(): Promise<void> {
    const { operator } = this.office;
    const recent = this.reminders.filter(({ eventId, dueMs }) => eventId && dueMs).slice(-12);
    const chosen = this.dice.some(recent, 0.25);
    if (chosen.length === 0) return;
    const op = operator.begin(`cancel reminders ${chosen.map(({ n }) => n).join(', ')}`);
    const eventIds = chosen.map(({ eventId }) => eventId!);
    const reply = await operator.call(op, (_api, options) =>
      this.schedule.cancelScheduledEvents({ group: GROUP, eventIds }, options),
    );
    for (const { cancellations, eventId } of chosen)
      cancellations.push({ op, cancelled: reply?.cancelled.includes(eventId!) });
  }

  /** Reads the queue, and fails the run if it has an event whose time the Broker's clock has not shown yet. */
  async look(): Promise<Reminder[] | undefined> {
    const { operator, world } = this.office;
    const found: Reminder[] = [];
    let pageToken = '';
    do {
      const request = { queue: QUEUE, pageSize: 10_000, format: EventFormat.FIELDS, pageToken };
      const reply = await operator.ask(`browse ${QUEUE}`, (api) => api.queues.browseQueue(request));
      if (!reply) return undefined;
      for (const { queued } of reply.page!.events)
        found.push(this.reminders[(queued!.event!.body.value as { n?: number }).n ?? 0]);
      pageToken = reply.nextPageToken;
    } while (pageToken !== '');
    for (const { n, dueMs, op } of found) {
      const shown = this.readings.filter(({ at }) => at > op.start).map(({ wallMs }) => wallMs);
      const earlyMs = dueMs - Math.max(this.wallMs, ...shown);
      if (earlyMs > 0) world.fail('a scheduled event is never early', `Reminder ${n} is queued ${earlyMs} ms early.`);
    }
    return found;
  }

  private make(verb: string): { op: Op; batch: Reminder[]; events: MessageInitShape<typeof EventSchema>[] } {
    const { dice, reminders } = this;
    const count = dice.pick([1, 1, 2, 5, 20]);
    const op = this.office.operator.begin(`${verb} reminders ${reminders.length} to ${reminders.length + count - 1}`);
    const anyTime = (): number =>
      dice.chance(0.2) ? 0 : (Math.ceil(this.wallMs / TICK_MS) + dice.integer(-1, 10)) * TICK_MS;
    const together = dice.chance(0.5) ? anyTime() : undefined;
    const batch = Array.from({ length: count }, (_, index): Reminder => {
      const key = dice.chance(0.4) ? `key-${dice.integer(1, this.keys)}` : '';
      return { n: reminders.length + index, key, dueMs: together ?? anyTime(), op, cancellations: [] };
    });
    reminders.push(...batch);
    const events = batch.map(({ n, key, dueMs }) => ({
      type: TYPE,
      body: { case: 'fields' as const, value: { n } },
      envelope: { idempotencyKey: key, deliverTime: dueMs ? timestampFromMs(dueMs) : undefined },
    }));
    return { op, batch, events };
  }
}

function noteIds(batch: readonly Reminder[], firstEventId: string): void {
  batch.forEach((each, index) => (each.eventId = firstEventId.replace(/\d+$/, (first) => `${Number(first) + index}`)));
}

function noteFates(batch: readonly Reminder[], result: Pick<PublishResult, 'outcomes' | 'duplicates'>): void {
  result.outcomes.forEach((outcome, index) => {
    batch[index].fate =
      outcome === Outcome.DUPLICATE ? 'duplicate' : outcome === Outcome.SCHEDULED ? 'scheduled' : 'routed';
  });
  for (const { index, eventId } of result.duplicates) batch[index].original = eventId;
}
