/** The gRPC status codes that Waybill uses, by name, so that the core need not import gRPC. */
export type StatusName =
  | 'CANCELLED'
  | 'INVALID_ARGUMENT'
  | 'DEADLINE_EXCEEDED'
  | 'NOT_FOUND'
  | 'ALREADY_EXISTS'
  | 'PERMISSION_DENIED'
  | 'RESOURCE_EXHAUSTED'
  | 'FAILED_PRECONDITION'
  | 'ABORTED'
  | 'OUT_OF_RANGE'
  | 'UNIMPLEMENTED'
  | 'INTERNAL'
  | 'UNAVAILABLE'
  | 'DATA_LOSS'
  | 'UNAUTHENTICATED';

/** Every reason for which a call can fail, with its status code and its meaning. Programs depend on these names. */
export const REASONS = {
  INVALID_ARGUMENT: ['INVALID_ARGUMENT', 'A field of the request is missing, malformed or out of range.'],
  INVALID_NAME: ['INVALID_ARGUMENT', 'A name breaks the naming rules.'],
  INVALID_EVENT: ['INVALID_ARGUMENT', 'An event does not fit its type.'],
  INVALID_EVENT_TYPE: ['INVALID_ARGUMENT', 'The definition of an event type is malformed.'],
  INVALID_FILTER: ['INVALID_ARGUMENT', 'A filter does not parse, or does not fit its event type.'],
  INVALID_CONFIG: ['INVALID_ARGUMENT', 'A configuration file has errors.'],
  INVALID_ACL: ['INVALID_ARGUMENT', 'An access control list is malformed.'],
  INVALID_TLS_CONFIG: ['INVALID_ARGUMENT', 'TLS settings, or the files that they name, cannot be used.'],
  INVALID_BACKUP: ['INVALID_ARGUMENT', 'A backup is cut short, altered or not a backup.'],
  LIMIT_EXCEEDED: ['INVALID_ARGUMENT', 'The request is past a fixed limit, such as the size of one event.'],

  BROKER_NOT_FOUND: ['NOT_FOUND', 'No Broker has that name, or none was named and there is no default.'],
  EVENT_TYPE_NOT_FOUND: ['NOT_FOUND', 'No such event type, revision or scope.'],
  FIELD_NOT_FOUND: ['NOT_FOUND', 'The event type has no such field.'],
  INFOSET_NOT_FOUND: ['NOT_FOUND', 'No such infoset.'],
  GROUP_NOT_FOUND: ['NOT_FOUND', 'No such client group.'],
  CLIENT_NOT_FOUND: ['NOT_FOUND', 'No such client.'],
  SUBSCRIPTION_NOT_FOUND: ['NOT_FOUND', 'The client has no subscription with that type and filter.'],
  SESSION_NOT_FOUND: ['NOT_FOUND', 'The session has ended, or never was. Open a new one.'],
  QUEUE_NOT_FOUND: ['NOT_FOUND', 'No such queue.'],
  EVENT_NOT_FOUND: ['NOT_FOUND', 'No queued event has that receipt number, or no scheduled one that id.'],
  BROWSER_NOT_FOUND: ['NOT_FOUND', 'The queue browser is closed.'],
  TRANSACTION_NOT_FOUND: ['NOT_FOUND', 'No such transaction.'],
  REPLAY_NOT_FOUND: ['NOT_FOUND', 'The client has had no replay.'],
  USER_NOT_FOUND: ['NOT_FOUND', 'No such user.'],
  FILE_NOT_FOUND: ['NOT_FOUND', 'A file is missing or cannot be read.'],
  SERVER_NOT_FOUND: ['NOT_FOUND', 'The supervisor has no such server.'],
  MEMBER_NOT_FOUND: ['NOT_FOUND', 'The territory or cluster has no such member.'],
  GATEWAY_NOT_FOUND: ['NOT_FOUND', 'This Broker has no such gateway.'],

  BROKER_EXISTS: ['ALREADY_EXISTS', 'The server has a Broker of that name.'],
  EVENT_TYPE_EXISTS: ['ALREADY_EXISTS', 'The Broker has an event type of that name.'],
  GROUP_EXISTS: ['ALREADY_EXISTS', 'The Broker has a client group of that name.'],
  CLIENT_EXISTS: ['ALREADY_EXISTS', 'The Broker has a client with that id.'],
  BROWSER_EXISTS: ['ALREADY_EXISTS', 'The session already browses that queue.'],
  USER_EXISTS: ['ALREADY_EXISTS', 'The user file has a user of that name.'],
  TRANSACTION_EXISTS: ['ALREADY_EXISTS', 'Another transaction has that external id.'],
  MEMBER_EXISTS: ['ALREADY_EXISTS', 'The territory or cluster has a member of that name.'],
  GATEWAY_EXISTS: ['ALREADY_EXISTS', 'A gateway already connects the two sides.'],

  CLIENT_IN_USE: ['FAILED_PRECONDITION', 'The client has as many sessions as it may have.'],
  EVENT_NOT_HELD: ['FAILED_PRECONDITION', 'The session does not hold an event with that receipt number.'],
  EVENT_HELD: ['FAILED_PRECONDITION', 'A consumer holds the event, unacknowledged.'],
  HAS_DEPENDENTS: ['FAILED_PRECONDITION', 'Something else uses the type, group or client. Remove it first, or force.'],
  INCOMPATIBLE_CHANGE: [
    'FAILED_PRECONDITION',
    'A change would break filters or the wire format, or alter a fixed setting.',
  ],
  DEFINITIONS_CONFLICT: ['FAILED_PRECONDITION', 'Two sets of definitions disagree. Nothing was changed.'],
  SYSTEM_DEFINED: ['FAILED_PRECONDITION', 'A built-in type or group cannot be changed or destroyed.'],
  QUEUE_LOCKED: ['FAILED_PRECONDITION', 'A browser holds the lock of the queue.'],
  LOCK_NOT_HELD: ['FAILED_PRECONDITION', 'The call needs a lock that the session does not hold.'],
  WRONG_STATE: ['FAILED_PRECONDITION', 'The call does not fit the present state, such as resuming what is not paused.'],
  WOULD_LOCK_OUT: ['FAILED_PRECONDITION', 'The change would shut out its own caller. Force it if that is meant.'],
  ALREADY_FEDERATED: ['FAILED_PRECONDITION', 'The Broker is in a territory or cluster.'],
  NOT_FEDERATED: ['FAILED_PRECONDITION', 'The Broker is in no territory or cluster.'],
  GATEWAY_LOOP: ['FAILED_PRECONDITION', 'The gateway would close a loop.'],
  STORE_IN_USE: ['FAILED_PRECONDITION', 'Another process has the data folder open, or it is not empty.'],
  STORE_TOO_NEW: ['FAILED_PRECONDITION', 'A newer version of Waybill wrote the data.'],

  SESSION_ENDED: ['ABORTED', 'The session was closed, replaced or disconnected while the call ran.'],
  TRANSACTION_ABORTED: ['ABORTED', 'The transaction was rolled back.'],
  HEURISTIC_OUTCOME: ['ABORTED', 'A timeout or an administrator settled the prepared transaction.'],

  STORAGE_FULL: ['RESOURCE_EXHAUSTED', 'The storage quota is used up, or free disk is below the reserve.'],
  MEMORY_FULL: ['RESOURCE_EXHAUSTED', 'The quota for volatile events is used up.'],
  QUEUE_FULL: ['RESOURCE_EXHAUSTED', "A queue that the event would enter is at its group's limit."],
  QUOTA_EXCEEDED: ['RESOURCE_EXHAUSTED', 'Too many connections, sessions, transactions or the like are open.'],

  UNAUTHENTICATED: ['UNAUTHENTICATED', 'Credentials are missing or wrong.'],
  PERMISSION_DENIED: ['PERMISSION_DENIED', 'The caller may not do this.'],
  ENCRYPTION_REQUIRED: ['PERMISSION_DENIED', 'This is allowed only over TLS.'],
  TYPE_NOT_PERMITTED: ['PERMISSION_DENIED', "The client's group may not publish, or may not receive, that event type."],

  PUBLISHING_PAUSED: ['UNAVAILABLE', 'An administrator has paused all publishing.'],
  SERVER_STOPPING: ['UNAVAILABLE', 'The server or the Broker is stopping.'],
  STANDBY: ['UNAVAILABLE', "The server is a standby. The error's `active_address` names the active one."],
  STORE_FAILED: ['UNAVAILABLE', 'A write failed, and nothing of it took effect.'],
  COMMIT_UNKNOWN: ['UNAVAILABLE', 'A write may or may not have taken effect. Resend with the same sequence numbers.'],
  ISSUER_UNAVAILABLE: ['UNAVAILABLE', "A token issuer's keys cannot be read, or the SDK can get no new token."],
  UNREACHABLE: ['UNAVAILABLE', 'No connection could be made to a server or a peer, or it was lost.'],

  CANCELLED: ['CANCELLED', 'The caller gave up.'],
  TIMED_OUT: ['DEADLINE_EXCEEDED', 'The time allowed ran out.'],
  UNSUPPORTED: ['UNIMPLEMENTED', 'This server does not have that call.'],
  STORE_DAMAGED: ['DATA_LOSS', 'Stored data is damaged. It has been left as it is.'],
  INTERNAL: ['INTERNAL', 'A defect in Waybill. The server log has more.'],
} as const satisfies Record<string, readonly [StatusName, string]>;

export type Reason = keyof typeof REASONS;

/** The one error class. Its message names the thing at fault and, where there is one, the cure. */
export class WaybillError extends Error {
  override readonly name = 'WaybillError';

  /** @param metadata Facts for programs, such as `field` or `column`. They travel in `google.rpc.ErrorInfo`. */
  constructor(
    readonly reason: Reason,
    message: string,
    readonly metadata: Readonly<Record<string, string>> = {},
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  /** Wraps anything thrown. What is not already a WaybillError is a defect. */
  static from(error: unknown): WaybillError {
    if (error instanceof WaybillError) return error;
    return new WaybillError('INTERNAL', messageOf(error), {}, { cause: error });
  }

  get status(): StatusName {
    return REASONS[this.reason][0];
  }

  /** Whether the same call may succeed later, unchanged. */
  get retryable(): boolean {
    return this.status === 'UNAVAILABLE' || this.status === 'RESOURCE_EXHAUSTED';
  }
}

export function hasReason(error: unknown, ...reasons: Reason[]): error is WaybillError {
  return error instanceof WaybillError && reasons.includes(error.reason);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Puts a user's text in a message: quoted, cut to a readable length, and with control characters escaped. */
export function quote(text: string): string {
  const shown = text.length > 300 ? `${text.slice(0, 300)}…` : text;
  return JSON.stringify(shown).replace(
    /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
