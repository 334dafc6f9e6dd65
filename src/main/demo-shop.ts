import { setTimeout as pause } from 'node:timers/promises';
import type { JsonObject, MessageInitShape } from '@bufbuild/protobuf';
import { EventFormat, type EventSchema, type QueuedEvent } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import type { Clock } from '../base/clock.js';
import type { Channel } from '../transport/channel.js';
import type { Stub } from '../transport/stub.js';

const CUSTOMERS = [
  'Alder & Sons',
  'Birch Books',
  'Cedar Café',
  'Elm Garage',
  'Hazel Hotel',
  'Larch Labs',
  'Oak Dental',
];
const COUNTRIES = ['PT', 'ES', 'FR', 'DE', 'US'];
const TICK_MS = 250;
const RETRY_MS = 1000;
const FIRST_ORDER = 70_001;

/** The programs of the example shop. They use only the public API, and carry on whatever the operator does to them. */
export class DemoShop {
  private readonly events: Stub<typeof EventService>;
  private readonly sessions = new Map<string, string>();
  private readonly closing = new AbortController();
  private nextOrder = FIRST_ORDER;

  /** Each takes the events that are ready, and settles them. */
  private readonly consumers: Readonly<Record<string, (session: string, events: QueuedEvent[]) => Promise<unknown>>> = {
    billing: (session, events) => this.book(session, events),
    warehouse: (session, events) => this.ship(session, events),
    mailer: (session, events) => this.acknowledge(session, events),
    'fraud-check': (session, events) => this.acknowledge(session, events),
  };

  constructor(
    private readonly channel: Channel,
    private readonly clock: Clock,
  ) {
    this.events = channel.service(EventService);
  }

  /** What happened before the operator came: an order that billing fails on, others behind it, and some dead letters. */
  async playPast(steps: number, passTime: () => void): Promise<void> {
    await this.publish([{ ...this.order(), total: -249.9 }]);
    for (let step = 0; step < steps; step++) {
      await this.publish(Array.from({ length: 50 }, () => this.order()));
      if (step === 0) await this.rejectSome();
      await this.consume('billing', 0);
      passTime();
    }
    for (const name of ['warehouse', 'mailer', 'fraud-check']) while (await this.consume(name, 0));
  }

  /** Runs until `close`. */
  async trade(): Promise<void> {
    const sell = async (): Promise<void> => {
      const seconds = this.clock.now() / 1000;
      const count = Math.round(4 + 1.5 * Math.sin(seconds / 5) + Math.sin(seconds / 1.7));
      await this.publish(Array.from({ length: count }, () => this.order()));
      await pause(TICK_MS, undefined, { signal: this.closing.signal });
    };
    const consuming = Object.keys(this.consumers).map((name) => this.repeat(name, () => this.consume(name, 5)));
    await Promise.all([this.repeat('webshop', sell), ...consuming]);
  }

  close(): void {
    this.closing.abort();
  }

  private async repeat(clientId: string, step: () => Promise<unknown>): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      try {
        await step();
      } catch {
        // The operator has disconnected it, or deleted what it held. Like any program, it starts afresh.
        const session = this.sessions.get(clientId);
        this.sessions.delete(clientId);
        if (signal.aborted) return;
        await this.channel
          .service(SessionService)
          .closeSession({ session })
          .catch(() => undefined);
        await pause(RETRY_MS, undefined, { signal }).catch(() => undefined);
      }
    }
  }

  private async sessionOf(clientId: string): Promise<string> {
    if (!this.sessions.has(clientId)) {
      const opening = { clientId, idleTimeout: { seconds: 3600n } };
      this.sessions.set(clientId, (await this.channel.service(SessionService).openSession(opening)).session);
    }
    return this.sessions.get(clientId)!;
  }

  private order(): JsonObject {
    const id = this.nextOrder++;
    const lines = Array.from({ length: 1 + (id % 3) }, (_, line) => ({
      sku: `SKU-${100 + ((id * 37 + line * 211) % 900)}`,
      quantity: 1 + ((id + line) % 4),
    }));
    const [customer, country] = [CUSTOMERS[id % CUSTOMERS.length], COUNTRIES[id % COUNTRIES.length]];
    const placed = new Date(this.clock.now()).toISOString();
    return { id, total: (900 + ((id * 7919) % 26_000)) / 100, customer, country, placed, lines };
  }

  private async publish(orders: JsonObject[]): Promise<void> {
    const events = orders.map((value) => eventOf('Shop::Order', value, value.id));
    await this.events.publish({ session: await this.sessionOf('webshop'), events });
  }

  private async receive(clientId: string, maxEvents: number, waitSeconds: number): Promise<[string, QueuedEvent[]]> {
    const session = await this.sessionOf(clientId);
    const request = { session, maxEvents, format: EventFormat.FIELDS, wait: { seconds: BigInt(waitSeconds) } };
    return [session, (await this.events.receive(request, { signal: this.closing.signal })).events];
  }

  /** Returns whether there was anything to take. */
  private async consume(clientId: string, waitSeconds: number): Promise<boolean> {
    const [session, events] = await this.receive(clientId, clientId === 'billing' ? 20 : 500, waitSeconds);
    if (events.length > 0) await this.consumers[clientId](session, events);
    return events.length > 0;
  }

  private async book(session: string, orders: QueuedEvent[]): Promise<void> {
    const bad = orders.findIndex((order) => Number(fieldsOf(order).total) < 0);
    await this.acknowledge(session, bad < 0 ? orders : orders.slice(0, bad));
    if (bad < 0) return;
    const [failed, ...unseen] = orders.slice(bad).map(({ receipt }) => receipt);
    await this.events.giveBack({ session, giveBack: { receipts: [failed] } });
    if (unseen.length === 0) return;
    await this.events.giveBack({ session, giveBack: { receipts: unseen, fate: { case: 'unseen', value: true } } });
  }

  private async ship(session: string, orders: QueuedEvent[]): Promise<void> {
    const ids = orders.map((order) => fieldsOf(order).id ?? 0);
    const events = ids.map((order) => eventOf('Shop::Shipment', { order, carrier: 'Post' }, order));
    await this.events.publish({ session, events });
    await this.acknowledge(session, orders);
  }

  private async rejectSome(): Promise<void> {
    const [session, orders] = await this.receive('warehouse', 3, 0);
    const receipts = orders.map(({ receipt }) => receipt);
    const fate = { case: 'deadLetterReason', value: 'The label printer was out of paper.' } as const;
    await this.events.giveBack({ session, giveBack: { receipts, fate } });
  }

  private async acknowledge(session: string, events: QueuedEvent[]): Promise<void> {
    if (events.length > 0) await this.events.acknowledge({ session, receipts: events.map(({ receipt }) => receipt) });
  }
}

function fieldsOf({ event }: QueuedEvent): JsonObject {
  return event?.body.case === 'fields' ? event.body.value : {};
}

function eventOf(type: string, value: JsonObject, order: unknown): MessageInitShape<typeof EventSchema> {
  return { type, body: { case: 'fields', value }, envelope: { trackId: `order-${Number(order)}` } };
}
