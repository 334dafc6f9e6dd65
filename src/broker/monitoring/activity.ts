import { create, equals, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import {
  type Activity,
  ActivitySchema,
  type ClientChangeSchema,
  ClientAction,
} from '../../../gen/ts/waybill/v1/activity_pb.js';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { Identity } from '../../../gen/ts/waybill/v1/common_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Clock } from '../../base/clock.js';
import type { Caller } from '../../security/caller.js';
import type { Actor, BrowserListener } from '../browsers/listener.js';
import type { Diff, Edit, Participant } from '../catalog/catalog.js';
import { LiveClient } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import type { Session } from '../clients/session.js';
import type { RingBuffer, Numbered } from './ring-buffer.js';

const NAMES_PER_ENTRY = 100;

type Change = NonNullable<MessageInitShape<typeof ActivitySchema>['change']>;
type ClientFacts = Omit<MessageInitShape<typeof ClientChangeSchema>, '$typeName'>;

/** An `Activity` as the buffer keeps it. Every session makes some, so the message is built only for a reader. */
export interface Happening {
  readonly timeMs: number;
  readonly actor: Identity | undefined;
  readonly change: Change;
}

export function activityOf({ number, item: { timeMs, actor, change } }: Numbered<Happening>): Activity {
  return create(ActivitySchema, { number: BigInt(number), time: timestampFromMs(timeMs), actor, change });
}

export function bytesOfHappening(item: Happening): number {
  return toBinary(ActivitySchema, activityOf({ number: Number.MAX_SAFE_INTEGER, item })).length + 4;
}

/** Notes the changes to a Broker's catalog, sessions and queue locks. */
export class ActivityRecorder implements Participant, BrowserListener {
  constructor(
    private readonly clock: Clock,
    private readonly buffer: RingBuffer<Happening>,
  ) {}

  record(change: Change, caller: Caller | undefined): void {
    this.buffer.append({ timeMs: this.clock.now(), actor: caller?.connection.identity, change });
  }

  applied({ types, groups, clients, caller }: Diff): void {
    for (const edits of inParts(types)) this.record({ case: 'eventType', value: typeChange(edits) }, caller);
    for (const edits of inParts(groups)) this.record({ case: 'clientGroup', value: groupChange(edits) }, caller);
    for (const { before, after } of clients) {
      if (!before) this.client(after!, { action: ClientAction.CREATED }, caller);
      else if (!after) this.client(before, { action: ClientAction.DESTROYED }, caller);
    }
  }

  opened(session: Session): void {
    const { id, caller, client } = session;
    const note = (action: ClientAction, reason?: string): void => {
      const sessions = client instanceof LiveClient ? client.sessions.size : 0;
      this.client(
        client.record,
        { action, sessionId: BigInt(id), sessions, connection: caller.connection, reason },
        caller,
      );
    };
    note(ClientAction.CONNECTED);
    session.onEnd(({ message }) => note(ClientAction.DISCONNECTED, message));
  }

  locked(destination: Destination, actor: Actor): void {
    this.lock(ClientAction.QUEUE_LOCKED, destination, actor);
  }

  unlocked(destination: Destination, actor: Actor): void {
    this.lock(ClientAction.QUEUE_UNLOCKED, destination, actor);
  }

  private lock(action: ClientAction, destination: Destination, { caller, session }: Actor): void {
    if (!(destination instanceof LiveClient)) return;
    const facts = { action, sessionId: BigInt(session?.id ?? 0), sessions: destination.sessions.size };
    this.client(destination.record, facts, caller);
  }

  private client({ id, group, appName }: Client, facts: ClientFacts, caller: Caller | undefined): void {
    this.record({ case: 'client', value: { clientId: id, group, appName, ...facts } }, caller);
  }
}

function* inParts<T>(all: readonly T[]): Iterable<T[]> {
  for (let at = 0; at < all.length; at += NAMES_PER_ENTRY) yield all.slice(at, at + NAMES_PER_ENTRY);
}

function groupChange(edits: Edit<ClientGroup>[]): Record<'created' | 'changed' | 'destroyed', string[]> {
  return { ...comingAndGoing(edits), changed: changedNames(edits, () => true) };
}

function typeChange(
  edits: Edit<EventType>[],
): Record<'created' | 'definitionChanged' | 'infosetsChanged' | 'destroyed', string[]> {
  const differ = (a: EventType, b: EventType): boolean => !equals(EventTypeSchema, a, b);
  return {
    ...comingAndGoing(edits),
    definitionChanged: changedNames(edits, (old, next) =>
      differ(old, { ...next, infosets: old.infosets, updateTime: old.updateTime }),
    ),
    infosetsChanged: changedNames(edits, (old, { infosets }) => differ(old, { ...old, infosets })),
  };
}

function comingAndGoing(edits: Edit<{ name: string }>[]): Record<'created' | 'destroyed', string[]> {
  return {
    created: edits.flatMap(({ before, after }) => (before ? [] : [after!.name])),
    destroyed: edits.flatMap(({ before, after }) => (after ? [] : [before!.name])),
  };
}

function changedNames<T extends { name: string }>(
  edits: Edit<T>[],
  counts: (before: T, after: T) => boolean,
): string[] {
  return edits.flatMap(({ before, after }) => (before && after && counts(before, after) ? [after.name] : []));
}
