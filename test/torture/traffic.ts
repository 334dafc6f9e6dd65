import { timestampMs } from '@bufbuild/protobuf/wkt';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import { hasReason, type WaybillClient } from '../../src/client/index.js';
import { LIMITS } from '../../src/base/limits.js';
import { consumeRecorded, publishRecorded } from './recording.js';
import type { Run } from './run.js';
import { GROUP, type Member, NOISE, type Site, TRACKED } from './site.js';

/** The topic of the queues that last for the whole run. Every other has one queue, so that it must be asked for anew. */
const COMMON = 0;
const PASSING_QUEUES = 4;
/** Bounds the history, which is kept in memory. */
const MOST_EVENTS = 1_000_000;

interface Reader {
  queue: string;
  topic: number;
  home: Member;
  client: WaybillClient;
}

/** A publisher and a lasting queue on each member, and queues that come and go. */
export class Traffic {
  private readonly publishers: { name: string; client: WaybillClient; sent: number }[] = [];
  private readonly readers: Reader[] = [];
  private topics = COMMON;
  /** The last number that each queue has had from each publisher, as far as the history has been read. */
  private readonly heard = new Map<string, number>();
  private entriesRead = 0;

  constructor(
    private readonly run: Run,
    private readonly site: Site,
  ) {}

  /** Returns the step of each publisher. */
  async start() {
    const { run } = this;
    for (const member of this.site.members) {
      await this.subscribe(member, COMMON);
      const client = await member.connection.openClient({ id: 'writer', group: GROUP, retryForMs: 600_000 });
      this.publishers.push({ name: member.name, client, sent: 0 });
      const listener = await member.connection.openClient({
        id: 'noise',
        group: GROUP,
        subscriptions: [{ type: NOISE }],
      });
      run.watch(discard(listener));
    }
    return this.publishers.map((publisher) => {
      const dice = run.dice(`publisher ${publisher.name}`);
      return async () => {
        await run.pause(dice.between(0, 50));
        const topics = Array.from({ length: dice.between(1, 20) }, () => dice.pick(this.readers).topic);
        if (publisher.sent * this.publishers.length > MOST_EVENTS) await run.pause(1000);
        await Promise.all([this.publish(publisher, topics), publisher.client.publish(NOISE, {})]);
      };
    });
  }

  /** Returns a step that adds a queue and, once there are enough, destroys the oldest that is not a lasting one. */
  subscriptionChanges() {
    const { run, site, readers } = this;
    const dice = run.dice('subscriptions');
    return async () => {
      await run.pause(dice.between(100, 1000));
      await this.subscribe(dice.pick(site.members), ++this.topics);
      run.count('subscription');
      if (readers.length <= site.members.length + PASSING_QUEUES) return;
      const [{ queue, home, client }] = readers.splice(site.members.length, 1);
      run.history.push({ kind: 'unsubscribing', queue });
      await client.close();
      await run.insist(() => home.clients.deleteClient({ clientId: queue })).catch(unless('CLIENT_NOT_FOUND'));
    };
  }

  /** The queues that have had nothing yet from some publisher or, if numbers are given, nothing beyond its number. */
  unheard(beyond = new Map<string, number>()) {
    for (const entry of this.run.history.slice(this.entriesRead))
      if (entry.kind === 'received') this.heard.set(`${entry.publisher} ${entry.queue}`, entry.n);
    this.entriesRead = this.run.history.length;
    return this.readers.flatMap(({ queue }) =>
      this.publishers
        .filter(({ name }) => (this.heard.get(`${name} ${queue}`) ?? 0) <= (beyond.get(name) ?? 0))
        .map(({ name }) => `events from ${name} in ${queue}`),
    );
  }

  /** Sends a last event on each topic from each publisher. Once those have come, all that ever will has come. */
  async drain() {
    const before = new Map(this.publishers.map(({ name, sent }) => [name, sent]));
    const topics = [...new Set(this.readers.map(({ topic }) => topic))];
    for (const publisher of this.publishers) this.run.watch(this.publish(publisher, topics));
    await this.run.until(() => this.unheard(before));
  }

  private async publish(publisher: Traffic['publishers'][number], topics: number[]) {
    const { name, client } = publisher;
    const events = topics.map((topic) => ({ publisher: name, broker: name, n: ++publisher.sent, topic }));
    await Promise.all(events.map((event) => publishRecorded(this.run.history, client, TRACKED, event)));
    this.run.count('confirmed', events.length);
  }

  private async subscribe(home: Member, topic: number) {
    const { run } = this;
    const queue = `topic-${topic}-on-${home.name}`;
    const informed = await run
      .insist(() => informedBy(home, () => home.subscribe(queue, `topic == ${topic}`, TRACKED, GROUP)))
      .catch(unless('CLIENT_EXISTS'));
    for (const broker of [home.name, ...(informed ?? [])])
      run.history.push({ kind: 'subscribed', queue, topic, broker });
    const client = await run.insist(() => home.connection.openClient({ id: queue }));
    run.watch(consumeRecorded(run.history, queue, client.consume()));
    this.readers.push({ queue, topic, home, client });
  }
}

/** The members that must know of a change when its call returns: those whose link was up all along, unless time ran out. */
async function informedBy(home: Member, change: () => Promise<unknown>) {
  const lines = async () =>
    (await home.members())
      .filter(({ link }) => link?.state === LinkState.UP)
      .map(({ name, link }) => ({ name, sinceMs: timestampMs(link!.connectTime!) }));
  const before = await lines();
  const startMs = performance.now();
  await change();
  if (performance.now() - startMs > LIMITS.spreadMs / 2) return [];
  return (await lines())
    .filter(({ name, sinceMs }) => before.some((line) => line.name === name && line.sinceMs === sinceMs))
    .map(({ name }) => name);
}

/** For a call that was repeated after it had taken effect. */
function unless(reason: Parameters<typeof hasReason>[1]) {
  return (error: unknown) => {
    if (!hasReason(error, reason)) throw error;
    return undefined;
  };
}

async function discard(client: WaybillClient) {
  for await (const event of client.consume()) event.ack();
}
