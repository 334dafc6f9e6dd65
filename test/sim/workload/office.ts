import type { QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrokerHistory } from '../model/broker.js';
import type { Client, Delivery, Entry, Session } from '../model/client.js';
import { type Event, numberIn, payloadOf } from '../model/event.js';
import type { History } from '../model/history.js';
import type { Span } from '../model/op.js';
import type { Plan } from '../plan.js';
import type { Dice } from '../world/dice.js';
import type { Node } from '../world/node.js';
import type { World } from '../world/world.js';
import { Terminal } from './terminal.js';

/** Something that programs do. Many run at once, and any of their calls may fail. */
export interface Operation {
  /** How often it is picked, beside the others. */
  readonly weight: number;
  /** Whether every run has it. Otherwise half do. */
  readonly always?: boolean;
  /** Whether it makes sense in a run. Unset: in any. */
  fits?(plan: Plan): boolean;
  run(office: Office): Promise<unknown>;
}

/** A session that a program runs over the stubs. */
export interface Desk {
  readonly terminal: Terminal;
  readonly session: Session;
  /** All that it may still hold, oldest first. */
  held: Delivery[];
}

export interface NumberedBatch {
  readonly events: readonly Event[];
  readonly firstSequence: number;
}

/** The programs that use one node, and what they remember between operations. */
export class Office {
  readonly history: History;
  readonly broker: BrokerHistory;
  readonly operator: Terminal;
  /** Alice is on every ACL, and Bob on none. */
  readonly alice: Terminal;
  readonly bob: Terminal;
  /** Open sessions that no operation is using. */
  readonly idleDesks: Desk[] = [];
  /** The last token of each client, by which a program replaces its session. */
  readonly tokens = new Map<Client, string>();
  /** By producer. */
  readonly lastBatches = new Map<string, NumberedBatch>();
  /** The backups that have been taken, and are yet to be restored. */
  readonly backups: { readonly op: History['backups'][number]['op']; readonly bytes: Buffer }[] = [];
  private readonly busy = new Set<string>();

  /** @param site The offices of all nodes, this one too. */
  constructor(
    readonly world: World,
    readonly dice: Dice,
    readonly node: Node,
    readonly site: readonly Office[],
  ) {
    this.history = world.history;
    this.broker = node.broker;
    [this.operator, this.alice, this.bob] = ['', 'alice', 'bob'].map((user) => new Terminal(world, node, user));
  }

  /** Waits a moment, which is mostly short. */
  pause(longestMs = 1000): Promise<void> {
    return this.world.loop.sleep(this.dice.scale(0.1, longestMs));
  }

  /** Runs an action unless one of its name is running. */
  async alone(name: string, action: () => Promise<unknown>): Promise<void> {
    if (this.busy.has(name)) return;
    this.busy.add(name);
    await action();
    this.busy.delete(name);
  }

  /** The event that a payload is of. */
  recognize(type: string, payload: unknown): Event {
    const event = payload instanceof Uint8Array ? this.history.events[numberIn(payload)] : undefined;
    if (event?.type === type && payloadOf(event).equals(payload as Uint8Array)) return event;
    throw new Error(`${this.node.name} shows an event of ${type} that nobody has published in that form.`);
  }

  /** Tells the model that a call has shown an event in a queue. */
  see(client: Client, queued: QueuedEvent, call: Span): Entry {
    const { receipt, enqueueTime, deadLetter } = queued;
    const event = this.recognize(queued.event!.type, queued.event!.body.value);
    // A client that is made again starts its receipt numbers afresh.
    const name = `${receipt} ${event.number} ${enqueueTime?.seconds} ${enqueueTime?.nanos} ${deadLetter?.source}`;
    let entry = client.entries.get(name);
    if (!entry) {
      const lists = { sightings: [], deliveries: [], releases: [], extensions: [], removals: [], preparedDuring: [] };
      entry = { client, event, receipt, deadLetter, ...lists };
      client.entries.set(name, entry);
      event.entries.push(entry);
    }
    entry.sightings.push(call);
    return entry;
  }

  /** The same for an event that a session has been handed. */
  take(session: Session, queued: QueuedEvent, call: Span): Delivery {
    const entry = this.see(session.client, queued, call);
    const delivery = { entry, session, start: call.start, end: call.end };
    entry.deliveries.push(delivery);
    return delivery;
  }
}
