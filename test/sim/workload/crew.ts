// Workers that fail at random, on the public API alone, so that a test can run them against a real server too.
import { setMaxListeners } from 'node:events';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { type Job, JobBook, type Mishap } from '../model/jobs.js';
import type { Dice } from '../world/dice.js';
import type { Connection, WaybillClient } from '../world/product.js';

const [JOB, GROUP, QUEUE, FAILED] = ['Crew::Job', 'crew', 'jobs', 'failed-jobs'];
const MAX_DELIVERIES = 3;

/** A program that can be killed. */
export interface Program {
  readonly connection: Connection;
  kill(): void;
}

export interface Yard {
  readonly dice: Dice;
  readonly jobs: number;
  readonly deadlineMs: number;
  /** For defining, publishing and watching. */
  readonly connection: Connection;
  start(): Program;
  readonly sleep: (ms: number) => Promise<void>;
  readonly note: (text: string) => void;
}

/** Does a job, and resolves with what befell it, or never if that killed the program. */
type Attempt = (event: { readonly fields: { readonly n?: unknown } }) => Promise<Mishap | undefined>;
type Style = (
  client: WaybillClient,
  attempt: Attempt,
  yard: Yard,
  signal: AbortSignal,
  program: Program,
) => Promise<void>;

/** Runs workers of every style until all jobs are done or dead letters, and returns the rules that were broken. */
export async function runCrew(yard: Yard): Promise<string[]> {
  const { dice, connection } = yard;
  const priorities = dice.chance(0.5);
  await define(yard, priorities);
  const book = new JobBook(MAX_DELIVERIES, priorities);
  const stop = new AbortController();
  // Killed workers never stop listening.
  setMaxListeners(0, stop.signal);
  const closings: (() => Promise<void>)[] = [];

  async function hire(): Promise<void> {
    const program = yard.start();
    const client = await program.connection.openClient({ id: QUEUE });
    const inHand = new Set<Job>();
    let alive = true;
    const attempt: Attempt = async ({ fields }) => {
      if (!alive) return new Promise(() => {});
      const job = book.jobs[Number(fields.n ?? 0)];
      const mishap = job.fate ?? (dice.chance(0.15) ? dice.pick(MISHAPS) : undefined);
      yard.note(`a worker begins job ${job.n} of "${job.key}", and ${mishap ?? 'succeeds'}`);
      book.begin(job);
      inHand.add(job);
      await yard.sleep(dice.scale(1, yard.deadlineMs / 40));
      if (!alive) return new Promise(() => {});
      inHand.delete(job);
      book.end(job, mishap);
      if (mishap === 'hangs') await yard.sleep(1.6 * yard.deadlineMs);
      if (mishap === 'dies' && alive) {
        alive = false;
        for (const other of inHand) book.drop(other);
        program.kill();
        hiring.push(hire());
      }
      return alive ? mishap : new Promise(() => {});
    };
    const working = dice.pick(STYLES)(client, attempt, yard, stop.signal, program);
    working.catch((error: unknown) => alive && book.broken.push(`A worker stopped: ${String(error)}`));
    closings.push(async () => void (alive && (await working.finally(() => program.connection.close()))));
  }

  const hiring = Array.from({ length: dice.integer(1, 4) }, hire);
  await publish(yard, book);
  const clients = connection.service(ClientService);
  const lengthOf = async (): Promise<bigint> => (await clients.getClientStats({ clientId: QUEUE })).stats!.length;
  for (let quiet = 0, before = 0; (await lengthOf()) > 0n; before = book.attempts) {
    await yard.sleep(yard.deadlineMs / 2);
    quiet = book.attempts === before ? quiet + 1 : 0;
    if (quiet > 600 || book.attempts > 50 * yard.jobs)
      return [...book.broken, `${await lengthOf()} jobs are never settled.`];
  }
  await Promise.all(hiring);
  stop.abort();
  await Promise.all(closings.map((close) => close()));
  book.conclude(await takeDeadLetters(connection));
  return book.broken;
}

const MISHAPS: readonly Mishap[] = ['throws', 'throws', 'throws', 'hangs', 'dies'];

const withHandlers: Style = (client, attempt, { dice, deadlineMs }, signal) =>
  client.handle(
    async (event) => {
      if (await attempt(event)) throw new Error('It went wrong.');
    },
    { concurrency: dice.pick([1, 3, 10]), maxHandlerMs: deadlineMs, signal },
  );

/** A job on which it hangs is left to miss its deadline. */
const inALoop: Style = async (client, attempt, { dice }, signal) => {
  for await (const event of client.consume({ prefetch: dice.pick([1, 5, 1000]), signal })) {
    const mishap = await attempt(event);
    if (!mishap) event.ack();
    else if (mishap === 'throws') event.giveBack();
  }
};

/** It takes one event of a key at a time, and acknowledges by the batch. */
const onTheStubs: Style = async ({ sessionToken: session }, attempt, _yard, signal, { connection }) => {
  const service = connection.service(EventService);
  const request = { session, maxEvents: 5, maxPerKey: 1, format: EventFormat.FIELDS, wait: durationFromMs(200) };
  while (!signal.aborted) {
    const done: bigint[] = [];
    for (const { receipt, event } of (await service.receive(request)).events) {
      const mishap = await attempt({ fields: event!.body.value as { n: number } });
      if (mishap === 'hangs') {
        done.length = 0;
        break;
      }
      if (mishap) await service.giveBack({ session, giveBack: { receipts: [receipt] } });
      else done.push(receipt);
    }
    if (done.length > 0) await service.acknowledge({ session, receipts: done });
  }
};

const STYLES = [withHandlers, inALoop, onTheStubs];

async function define({ connection, dice, deadlineMs }: Yard, priorities: boolean): Promise<void> {
  const retry = {
    backoff: durationFromMs(dice.pick([0, 20])),
    ackDeadline: durationFromMs(deadlineMs),
    maxDeliveries: MAX_DELIVERIES,
  };
  await connection.service(ChangeService).changeDefinitions({
    eventTypes: [{ name: JOB, fields: [{ name: 'n', type: FieldType.INT }] }],
    clientGroups: [
      { name: GROUP, canPublish: [JOB], canSubscribe: [JOB], deadLetterClient: FAILED, retry, priorities },
    ],
  });
  const clients = connection.service(ClientService);
  await clients.createClient({ client: { id: FAILED, group: GROUP } });
  await clients.createClient({ client: { id: QUEUE, group: GROUP, shared: true, subscriptions: [{ type: JOB }] } });
}

async function publish({ connection, dice, jobs, deadlineMs, sleep }: Yard, book: JobBook): Promise<void> {
  const publisher = await connection.openClient({ group: GROUP });
  const published: Promise<unknown>[] = [];
  while (book.jobs.length < jobs) {
    const fate = dice.chance(0.04) ? dice.pick(MISHAPS) : undefined;
    const { n, key, priority } = book.add(dice.pick(['', 'a', 'a', 'b', 'c', 'd']), dice.pick([4, 4, 4, 0, 9]), fate);
    published.push(publisher.publish(JOB, { n }, { orderingKey: key, priority }));
    if (dice.chance(0.1)) await sleep(dice.scale(1, deadlineMs / 2));
  }
  await Promise.all(published);
  await publisher.close();
}

async function takeDeadLetters(connection: Connection): Promise<number[]> {
  const request = { clientId: FAILED, maxEvents: 1000, acknowledge: true, format: EventFormat.FIELDS };
  const numbers: number[] = [];
  for (;;) {
    const { events } = await connection.service(EventService).receive(request);
    if (events.length === 0) return numbers;
    numbers.push(...events.map(({ event }) => (event!.body.value as { n?: number }).n ?? 0));
  }
}
