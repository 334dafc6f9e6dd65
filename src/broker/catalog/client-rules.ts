import { create, equals } from '@bufbuild/protobuf';
import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { type ClientGroup, LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import {
  type Client,
  ClientSchema,
  Ordering,
  type Subscription,
  SubscriptionSchema,
} from '../../../gen/ts/waybill/v1/client_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkSize, choice, invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { checkName } from '../../base/names.js';
import { checkedTimeMs } from '../../base/time.js';
import { checkFixed } from './field-rules.js';

/** Checks a client, all but what its subscriptions mean, and gives it the one form in which it is kept. */
export function defineClient(input: Client, before: Client | undefined, group: ClientGroup, now: Timestamp): Client {
  checkName('client id', input.id);
  checkSize('app_name', Buffer.byteLength(input.appName), LIMITS.nameBytes);
  if (/\p{Cc}/u.test(input.appName)) {
    const message = `The application name ${quote(input.appName)} has a control character.`;
    throw new WaybillError('INVALID_NAME', message, { field: 'app_name' });
  }
  if (input.infoset && input.infoset !== before?.infoset) {
    checkSize('infoset', Buffer.byteLength(JSON.stringify(input.infoset)), LIMITS.infosetBytes);
  }
  if (input.owner?.authenticator && !input.owner.user) throw invalid('owner', 'has an authenticator but no user');
  checkedTimeMs('start_time', input.startTime);

  const ordering = choice('ordering', Ordering, input.ordering, Ordering.BY_KEY);
  if (before) {
    checkFixed('client', input.id, {
      group: input.group !== before.group,
      shared: input.shared !== before.shared,
      ordering: ordering !== before.ordering,
    });
  }
  return {
    ...input,
    ordering,
    shareLimit: shareLimitOf(input),
    subscriptions: distinct(input.subscriptions, before?.subscriptions ?? []),
    infoset: Object.keys(input.infoset ?? {}).length > 0 ? input.infoset : undefined,
    owner: input.owner?.user ? input.owner : undefined,
    startTime: (before ?? input).startTime,
    accessLabel: (before ?? input).accessLabel,
    temporary: (before ?? input).temporary || group.lifeCycle === LifeCycle.DESTROY_ON_DISCONNECT,
    createTime: before?.createTime ?? now,
  };
}

function shareLimitOf({ shared, shareLimit }: Client): number {
  if (shareLimit < -1) throw invalid('share_limit', `must be -1, for any number, or at least 1, but is ${shareLimit}`);
  if (shared) return shareLimit || -1;
  if (shareLimit === 0 || shareLimit === 1) return 1;
  throw invalid('share_limit', 'can be set only on a client that was created as shared');
}

/** What identifies a subscription. */
export function subscriptionKey({ type, filter }: Pick<Subscription, 'type' | 'filter'>): string {
  return `${type.length}:${type}${filter}`;
}

/**
 * Drops repeats, and puts the client's existing object in place of each subscription that it already has. Compiled
 * filters and routes hang on those objects, so only what is new is compiled and indexed.
 */
function distinct(wanted: Subscription[], existing: Subscription[]): Subscription[] {
  if (wanted === existing) return existing;
  const copy = ({ type, filter, id }: Subscription): Subscription => create(SubscriptionSchema, { type, filter, id });
  let result: Subscription[];
  if (wanted.length === existing.length + 1 && existing.every((kept, index) => kept === wanted[index])) {
    // Adding one is the common case, and a scan is many times cheaper than building the maps below.
    const added = wanted[existing.length];
    const repeated = existing.some(({ type, filter }) => filter === added.filter && type === added.type);
    result = repeated ? existing : [...existing, copy(added)];
  } else {
    const known = new Map(existing.map((subscription) => [subscriptionKey(subscription), subscription]));
    const kept = new Map<string, Subscription>();
    for (const subscription of wanted) {
      const key = subscriptionKey(subscription);
      const old = known.get(key);
      if (!kept.has(key)) kept.set(key, old?.id === subscription.id ? old : copy(subscription));
    }
    result = [...kept.values()];
  }
  checkSize('subscriptions', result.length, LIMITS.subscriptionsPerClient, 'entries');
  const bytes = result.reduce((sum, { type, filter }) => sum + Buffer.byteLength(type) + Buffer.byteLength(filter), 0);
  checkSize('subscriptions', bytes, LIMITS.subscriptionBytes);
  return result;
}

export function sameClient(a: Client, b: Client): boolean {
  return (
    a.subscriptions.length === b.subscriptions.length &&
    a.subscriptions.every((subscription, index) => subscription === b.subscriptions[index]) &&
    equals(ClientSchema, { ...a, subscriptions: [] }, { ...b, subscriptions: [] })
  );
}

/** A temporary client of a volatile group leaves nothing behind that a restart would have to clean up. */
export function isStored(client: Client, group: ClientGroup): boolean {
  return !client.temporary || group.storageType !== StorageType.VOLATILE;
}

/** A subscription as a message names it. */
export function describeSubscription({ type, filter }: Pick<Subscription, 'type' | 'filter'>): string {
  return `subscription to ${quote(type)}${filter ? ` with filter ${quote(filter)}` : ''}`;
}
