import { create, equals } from '@bufbuild/protobuf';
import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import {
  type ClientGroup,
  ClientGroupSchema,
  LifeCycle,
  Overflow,
  type QueueLimit,
  type RetryPolicy,
} from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type Acl, StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkSize, choice, invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { checkName } from '../../base/names.js';
import { isSystemTypeName } from '../../schema/type-names.js';
import { checkedMs } from '../../base/time.js';
import { ACL_LISTS } from '../../security/acl.js';
import { checkFixed, systemDefined } from './field-rules.js';

export const ADMIN_GROUP = 'admin';

/** The lists of a group that name event types, with their names in the API. */
export const TYPE_LISTS = {
  canPublish: 'can_publish',
  canSubscribe: 'can_subscribe',
  logPublish: 'log_publish',
  logAcknowledge: 'log_acknowledge',
} as const;
export type TypeList = keyof typeof TYPE_LISTS;
export const TYPE_LIST_NAMES = Object.keys(TYPE_LISTS) as TypeList[];

export function adminGroup(): ClientGroup {
  return create(ClientGroupSchema, {
    name: ADMIN_GROUP,
    description: 'Administrators of this Broker.',
    lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT,
    storageType: StorageType.VOLATILE,
  });
}

/**
 * Checks what can be told from a group alone, and gives it the one form in which it is kept: defaults filled in, lists
 * sorted, empty policies unset. So two groups that mean the same are equal.
 */
export function defineGroup(input: ClientGroup, before: ClientGroup | undefined, bySystem: boolean): ClientGroup {
  checkName('client group name', input.name);
  checkSize('description', Buffer.byteLength(input.description), LIMITS.descriptionBytes);
  if (input.deadLetterClient) checkName('dead-letter client id', input.deadLetterClient);
  const group: ClientGroup = {
    ...input,
    lifeCycle: choice('life_cycle', LifeCycle, input.lifeCycle, LifeCycle.EXPLICIT_DESTROY),
    storageType: choice('storage_type', StorageType, input.storageType, StorageType.GUARANTEED),
    retry: input.retry && defineRetry(input.retry, input),
    queueLimit: input.queueLimit && defineLimit(input.queueLimit, input),
    priorities: input.priorities || undefined,
    idempotencyWindow: orUnset(checkedMs('idempotency_window', input.idempotencyWindow, LIMITS.idempotencyWindowMaxMs)),
    acl: input.acl && defineAcl(input.acl),
    systemDefined: bySystem || (before?.systemDefined ?? false),
  };
  for (const list of TYPE_LIST_NAMES) group[list] = [...new Set(input[list])].sort();

  const forged = group.canPublish.find(isSystemTypeName);
  if (forged) throw systemDefined('event type', forged, 'only the Broker publishes it');
  if (before?.systemDefined && !bySystem) {
    const { acl, createTime, updateTime } = before;
    if (!equals(ClientGroupSchema, { ...group, acl, createTime, updateTime }, before)) {
      throw systemDefined('client group', group.name, 'only its ACL can be changed');
    }
  }
  if (before) {
    checkFixed('client group', group.name, {
      life_cycle: group.lifeCycle !== before.lifeCycle,
      storage_type: group.storageType !== before.storageType,
    });
  }
  return group;
}

function defineRetry(input: RetryPolicy, group: ClientGroup): RetryPolicy | undefined {
  const backoffMs = checkedMs('retry.backoff', input.backoff, LIMITS.delayMs);
  const maxBackoffMs = checkedMs('retry.max_backoff', input.maxBackoff, LIMITS.delayMs);
  const deadlineMs = checkedMs('retry.ack_deadline', input.ackDeadline, LIMITS.delayMs);
  if (maxBackoffMs > 0 && maxBackoffMs < backoffMs) throw invalid('retry.max_backoff', 'is less than retry.backoff');
  if (input.maxDeliveries > 0) needDeadLetterClient('retry.max_deliveries', group);
  if (backoffMs + maxBackoffMs + deadlineMs + input.maxDeliveries === 0) return undefined;
  return { ...input, backoff: orUnset(backoffMs), maxBackoff: orUnset(maxBackoffMs), ackDeadline: orUnset(deadlineMs) };
}

function orUnset(ms: number): Duration | undefined {
  return ms > 0 ? durationFromMs(ms) : undefined;
}

function defineLimit(input: QueueLimit, group: ClientGroup): QueueLimit | undefined {
  const overflow = choice('queue_limit.overflow', Overflow, input.overflow, Overflow.REFUSE);
  if (overflow === Overflow.DEAD_LETTER_OLDEST) needDeadLetterClient('queue_limit.overflow', group);
  else if (input.maxLength === 0n && input.maxBytes === 0n) return undefined;
  return { ...input, overflow };
}

function needDeadLetterClient(field: string, group: ClientGroup): void {
  if (!group.deadLetterClient) throw invalid(field, 'makes dead letters, so dead_letter_client must say where they go');
}

function defineAcl(input: Acl): Acl | undefined {
  const entries = ACL_LISTS.flatMap((list) => input[list]);
  const bad = entries.find((entry) => entry.trim() === '' || /\p{Cc}/u.test(entry));
  if (bad !== undefined) {
    const message = `The ACL entry ${quote(bad)} is blank or has a control character.`;
    throw new WaybillError('INVALID_ACL', message, { field: 'acl' });
  }
  if (entries.length === 0) return undefined;
  const [users, claimedGroups, authenticators] = ACL_LISTS.map((list) => [...new Set(input[list])]);
  return { ...input, users, claimedGroups, authenticators };
}

const listSets = new WeakMap<string[], Set<string>>();

/** Whether one of a group's lists names a type, in constant time. */
export function lists(group: ClientGroup, list: TypeList, typeName: string): boolean {
  let names = listSets.get(group[list]);
  if (!names) listSets.set(group[list], (names = new Set(group[list])));
  return names.has(typeName);
}
