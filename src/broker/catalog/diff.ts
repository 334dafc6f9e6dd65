import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client, Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Work } from '../../queue/index.js';
import type { Caller } from '../../security/caller.js';

/** Created if it has no `before`, destroyed if it has no `after`. Records are never altered in place. */
export interface Edit<T> {
  readonly before?: T;
  readonly after?: T;
}

/**
 * What a change does, with all that forcing it brings about. Records that stay as they are have no edit. One that is
 * destroyed and made again has two, in that order.
 */
export interface Diff {
  readonly types: Edit<EventType>[];
  readonly groups: Edit<ClientGroup>[];
  readonly clients: Edit<Client>[];
  readonly caller?: Caller;
  /** Whether the change is forced, for a participant with refusals of its own that force overrides. */
  readonly force?: boolean;
  /** Whether it came from another Broker, and not from a caller of this one. */
  readonly replicated?: boolean;
  /** Whether a group may have lost a type only because changes that were made apart have met. */
  readonly diverged?: (group: string, type: string) => boolean;
}

/** A part of the Broker that follows the catalog, and can refuse its changes. */
export interface Participant {
  /** What a change that may touch types or groups waits for, before it is begun. */
  prepare?(): Promise<void> | undefined;
  /** A Broker that a type's definition reaches, and that would retire the number of a field that is widened or comes back. */
  renumberingPeer?(typeName: string): string | undefined;
  /** Throws to refuse. It sees the latest view, without the change, and is also called for a dry run. */
  check?(diff: Diff): void;
  /** Adds to the change's unit of work, in the same decision as `check`. The latest catalog shows the change. */
  stage?(diff: Diff, work: Work): void;
  /** The change is durable, and the catalog shows it. */
  applied?(diff: Diff): void;
  /** What the change's caller waits for after that, while later changes go ahead. It must not reject. */
  spread?(diff: Diff): Promise<void> | undefined;
}

export function isEmpty({ types, groups, clients }: Diff): boolean {
  return types.length + groups.length + clients.length === 0;
}

/** The types that a group may receive before an edit and not after it, or the reverse. */
export function permissionChanges({ before, after }: Edit<ClientGroup>): string[] {
  const [old, next] = [new Set(before?.canSubscribe), new Set(after?.canSubscribe)];
  return [...old, ...next].filter((type) => old.has(type) !== next.has(type));
}

/** A subscription that a client keeps is the same object before and after, so these are found by identity. */
export function subscriptionChanges({ before, after }: Edit<Client>): Record<'added' | 'removed', Subscription[]> {
  const [old, next] = [before?.subscriptions ?? [], after?.subscriptions ?? []];
  let same = 0;
  while (same < old.length && old[same] === next[same]) same++;
  const removed = new Set(old.slice(same));
  const added = next.slice(same).filter((subscription) => !removed.delete(subscription));
  return { added, removed: [...removed] };
}
