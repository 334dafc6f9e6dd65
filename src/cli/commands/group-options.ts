import { create } from '@bufbuild/protobuf';
import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import {
  type ClientGroup,
  ClientGroupSchema,
  type Overflow,
  OverflowSchema,
} from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { duration, onOrOff, size, uint64, wholeNumber } from '../arguments.js';
import { choice, choiceNames } from '../choices.js';

// The options that `group create` and `group set` share.

export type Lists = Partial<Pick<ClientGroup, 'canPublish' | 'canSubscribe' | 'logPublish' | 'logAcknowledge'>>;

export interface GroupOptions extends Lists {
  description?: string;
  backoff?: Duration;
  maxBackoff?: Duration;
  ackDeadline?: Duration;
  maxDeliveries?: number;
  maxLength?: bigint;
  maxBytes?: bigint;
  overflow?: Overflow;
  deadLetterClient?: string;
  priorities?: boolean;
  idempotencyWindow?: Duration;
  encryptionRequired?: boolean;
  accessLabelRequired?: boolean;
}

/** Type names with commas between. The option may be repeated, and an empty value is an empty list. */
function typeNames(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/[\s,]+/).filter((name) => name !== '')];
}

export function withLists(command: Command): Command {
  return command
    .option('--can-publish <types>', 'the event types that its clients may publish, with commas between', typeNames)
    .option('--can-subscribe <types>', 'those that they may receive', typeNames)
    .option('--log-publish <types>', 'those that go to the event log when they publish them', typeNames)
    .option('--log-acknowledge <types>', 'those that go to the event log when they acknowledge them', typeNames);
}

export function withSettings(command: Command): Command {
  const time = (text: string): Duration => durationFromMs(duration(text));
  return withLists(command.option('--description <text>', 'free text'))
    .option('--backoff <time>', 'the wait after a first failure, which then doubles (0: none)', time)
    .option('--max-backoff <time>', 'the longest wait (0: 100 times --backoff)', time)
    .option('--ack-deadline <time>', 'how long a consumer may hold an event (0: no deadline)', time)
    .option('--max-deliveries <count>', 'the failures that make a dead letter (0: no limit)', wholeNumber(0, 2 ** 31))
    .option('--max-length <events>', 'the most events in each queue (0: no limit)', uint64)
    .option('--max-bytes <size>', 'the most bytes in each queue (0: no limit)', (text) => BigInt(size(text)))
    .option('--overflow <action>', `at a queue's limit: ${choiceNames(OverflowSchema)}`, choice(OverflowSchema))
    .option('--dead-letter-client <id>', 'the client whose queue takes dead letters')
    .option('--priorities <on|off>', 'whether its queues hand out the highest priority first', onOrOff)
    .option('--idempotency-window <time>', 'how long an idempotency key stays taken, up to 7d (0: 1h)', time)
    .option('--encryption-required <on|off>', 'whether its clients must connect over TLS', onOrOff)
    .option('--access-label-required <on|off>', 'whether its users need an access label', onOrOff);
}

/** The group that the options describe, and for each path of an update mask the option that sets it. */
export function settingsOf(options: GroupOptions): { group: ClientGroup; given: Record<string, unknown> } {
  const { backoff, maxBackoff, ackDeadline, maxDeliveries, maxLength, maxBytes, overflow, ...plain } = options;
  const retry = { backoff, maxBackoff, ackDeadline, maxDeliveries };
  const queueLimit = { maxLength, maxBytes, overflow };
  const given = {
    description: plain.description,
    can_publish: plain.canPublish,
    can_subscribe: plain.canSubscribe,
    log_publish: plain.logPublish,
    log_acknowledge: plain.logAcknowledge,
    'retry.backoff': backoff,
    'retry.max_backoff': maxBackoff,
    'retry.ack_deadline': ackDeadline,
    'retry.max_deliveries': maxDeliveries,
    'queue_limit.max_length': maxLength,
    'queue_limit.max_bytes': maxBytes,
    'queue_limit.overflow': overflow,
    dead_letter_client: plain.deadLetterClient,
    priorities: plain.priorities,
    idempotency_window: plain.idempotencyWindow,
    encryption_required: plain.encryptionRequired,
    access_label_required: plain.accessLabelRequired,
  };
  return {
    group: create(ClientGroupSchema, { ...plain, retry, queueLimit, priorities: plain.priorities || undefined }),
    given,
  };
}
