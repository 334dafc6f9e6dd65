import { create, fromBinary, toBinary, toJson } from '@bufbuild/protobuf';
import {
  type Envelope,
  EnvelopeSchema,
  type Event,
  EventSchema,
  type QueuedEvent,
  QueuedEventSchema,
} from '../../../gen/ts/waybill/v1/event_pb.js';
import { messageOf, WaybillError } from '../../base/errors.js';
import type { Feature } from '../../base/feature-set.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { Body, type Note } from '../../queue/index.js';
import type { DefinedType } from '../catalog/catalog.js';
import { featureOf } from '../publish/arrival.js';
import { EventFacts } from '../publish/event-facts.js';
import { RawEvent } from '../publish/raw-event.js';
import { EnvelopeEncoder } from '../publish/envelope-encoder.js';
import type { Actor } from './listener.js';
import type { BrowsersParts } from './parts.js';

/** The publisher of what is inserted without a session. No client can have this id. */
const REPAIR_PUBLISHER = '#repair';

/** A checked event that a repair brings. */
export interface NewEvent {
  readonly type: string;
  readonly bytes: Buffer;
  readonly body: Body;
  readonly note?: Note;
  /** What the store's format must allow for it. */
  readonly feature: Feature | undefined;
}

/** Checks and stamps the events of one repair, by the same rules as published ones. */
export class NewEvents {
  private readonly encoder: EnvelopeEncoder;

  constructor(
    private readonly parts: BrowsersParts,
    { caller, session }: Actor,
  ) {
    this.encoder = new EnvelopeEncoder({
      catalog: parts.catalog,
      publisher: session?.client.id ?? REPAIR_PUBLISHER,
      identity: caller.connection.identity,
      idPrefix: parts.eventIds.prefix,
      maxEventBytes: () => parts.settings.eventBytes,
    });
  }

  fresh(event: Event): NewEvent {
    const given = Buffer.from(toBinary(EventSchema, event));
    this.encoder.begin(this.parts.clock.now(), 1, given.length);
    const { bytes, body, terms } = this.encoder.stamp(
      new RawEvent().read(given),
      this.typeOf(event),
      this.parts.eventIds.take(1),
      0,
    );
    if (terms?.early) {
      const message =
        'A repair puts an event in its queue at once, so its delivery time cannot be ahead. Publish it instead.';
      throw new WaybillError('INVALID_EVENT', message, { field: 'envelope.deliver_time' });
    }
    return { type: event.type, bytes, body, feature: terms && featureOf(terms) };
  }

  /** It is still the same event to consumers and to traces, so its id and its origin stay. */
  replacing(event: Event, old: Envelope, { expiresAt, guaranteed }: Body): NewEvent {
    const stamped = this.fresh({ ...event, envelope: event.envelope ?? old });
    return this.withOrigin(
      stamped,
      { ...originOf(old), publisherIdentity: old.publisherIdentity },
      expiresAt,
      guaranteed,
    );
  }

  /** An identity is proved, never claimed, so that alone is not taken from the caller's word. */
  loaded({ event = create(EventSchema), subscriptionIds, deadLetter, replayed }: QueuedEvent): NewEvent {
    const stamped = this.fresh(event);
    const origin = event.envelope?.eventId ? originOf(event.envelope) : {};
    checkClaims(
      create(QueuedEventSchema, { subscriptionIds, deadLetter, event: { envelope: create(EnvelopeSchema, origin) } }),
    );
    const note =
      deadLetter || replayed || subscriptionIds.length > 0 ? { subscriptionIds, deadLetter, replayed } : undefined;
    return {
      ...this.withOrigin(stamped, origin, deadLetter ? 0 : stamped.body.expiresAt, stamped.body.guaranteed),
      note,
    };
  }

  private withOrigin(
    { type, bytes, feature }: NewEvent,
    origin: Origin,
    expiresAt: number,
    guaranteed: boolean,
  ): NewEvent {
    const event = fromBinary(EventSchema, bytes);
    Object.assign(event.envelope!, origin);
    const restamped = Buffer.from(toBinary(EventSchema, event));
    const facts = new EventFacts().read(new RawEvent().read(restamped));
    const body = facts.body(this.parts.catalog.requireType(type), restamped);
    return { type, feature, bytes: restamped, body: Body.of(restamped, { ...body, guaranteed, expiresAt }) };
  }

  /** A revision that the Broker does not know is another Broker's, and the event must then fit the type as it is. */
  private typeOf({ type, revision }: Event): DefinedType {
    const { catalog } = this.parts;
    const current = catalog.requireType(type);
    const named = catalog.definitionsOf(type).find(({ record }) => record.revision === revision) ?? current;
    return named === current ? current : { ...named, record: { ...current.record, revision } };
  }
}

/** Does something for each event of a request, and says which one an error is about. */
export function eachEvent<From, To>(events: readonly From[], action: (event: From, index: number) => To): To[] {
  checkSize('events', events.length, LIMITS.batchEvents, 'entries');
  return events.map((event, index) => {
    try {
      return action(event, index);
    } catch (error) {
      if (!(error instanceof WaybillError) || events.length === 1) throw error;
      const message = `Event ${index + 1} of ${events.length}: ${error.message}`;
      throw new WaybillError(
        error.reason,
        message,
        { ...error.metadata, index: String(index) },
        { cause: error.cause },
      );
    }
  });
}

type Origin = Partial<Omit<Envelope, '$typeName' | '$unknown'>>;

function originOf({ eventId, publisher, receiveTime, sequence, route }: Envelope): Origin {
  return { eventId, publisher, sequence, route, ...(receiveTime && { receiveTime }) };
}

/** What a loaded event says of its past must be small, and readable for every consumer. */
function checkClaims(claims: QueuedEvent): void {
  checkSize('envelope', toBinary(QueuedEventSchema, claims).length, LIMITS.envelopeBytes);
  try {
    toJson(QueuedEventSchema, claims);
  } catch (cause) {
    throw new WaybillError('INVALID_EVENT', `The event's envelope is malformed: ${messageOf(cause)}.`, {
      field: 'envelope',
    });
  }
}
