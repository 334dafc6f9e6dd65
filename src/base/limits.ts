export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
const SECOND = 1000;
const MINUTE = 60 * SECOND;
const DAY = 24 * 60 * MINUTE;

/** Every bound and default that a user can meet. docs/limits.md is generated from the comments here. */
export const LIMITS = {
  /** One event, payload and envelope. Adjustable. */
  eventBytes: 16 * MiB,
  /** Guaranteed events that one Broker stores. Adjustable. */
  storedBytes: 64 * GiB,
  /** The memory that the volatile events of one Broker take, with their places in queues. Adjustable. */
  volatileBytes: 256 * MiB,
  /** Free disk below which publishes are refused. It is kept for acknowledgements and compaction, and grows with the data to about 4 GiB. Adjustable. */
  diskReserveBytes: 512 * MiB,
  /** Connections to one server. Adjustable. */
  connections: 10_000,
  /** Open, prepared and heuristic transactions on one Broker. Adjustable. */
  openTransactions: 10_000,
  /** Use of an adjustable limit at which an alert is logged. */
  alertPercent: 80,

  /** The most that the limit on one event can be raised to. */
  largestEventBytes: 64 * MiB,
  /** Calls and streams at once on one connection. Further ones wait in the caller. */
  callsPerConnection: 10_000,
  /** One request. */
  requestBytes: 72 * MiB,
  /** One request on the HTTP port, which is decoded whole before its values can be counted. */
  httpRequestBytes: 4 * MiB,
  /** Fields and list items in one request, or in the `fields` of one event. A payload counts as one. */
  requestValues: 2_000_000,
  /** A reply that carries events or a page of a list, unless a single item is larger. */
  replyBytes: 3 * MiB,
  /** Events in one request or reply. */
  batchEvents: 10_000,
  /** Items on a page of a list, unless the request names a size. */
  defaultPageSize: 100,
  /** Items on a page of a list, at most. */
  pageSize: 10_000,
  /** How long a call can wait for events or entries to arrive. */
  waitMs: 5 * MINUTE,

  /** The name of a Broker, territory, cluster, group, client or producer. */
  nameBytes: 255,
  /** The name of an event type or a field. */
  typeNameBytes: 1024,
  /** A description. */
  descriptionBytes: 16 * KiB,
  /** One infoset. */
  infosetBytes: MiB,
  /** Infosets of one event type. */
  infosetsPerType: 256,
  /** Levels of nesting in an event type or an event. */
  typeDepth: 32,
  /** Fields of an event type, nested ones included. */
  typeFields: 10_000,
  /** The protobuf descriptors that define one event type. */
  descriptorBytes: 2 * MiB,
  /** Levels of nesting in a filter. */
  filterDepth: 64,
  /** The text of a filter. */
  filterBytes: 16 * KiB,
  /** Instructions that the regular expressions of one filter compile to: about one a character, repeats written out. */
  filterRegexpInstructions: 5000,
  /** UTF-16 units in a string that a filter builds by joining or by changing case. */
  filterStringLength: MiB,
  /** A configuration file. */
  configBytes: 64 * MiB,
  /** Statements and values in a configuration file. */
  configItems: 4_000_000,
  /** Levels of nesting in a configuration file. */
  configDepth: 128,
  /** Errors, and warnings, that are reported for one configuration file. */
  configProblems: 1000,
  /** The JSON text of one event in an event file. The file itself has no limit. */
  eventTextBytes: 128 * MiB,
  /** Levels of nesting in the JSON text of an event. */
  eventTextDepth: 128,
  /** Values in the JSON text of an event. */
  eventTextValues: 20_000_000,
  /** The part of an envelope that a publisher sets, headers included. */
  envelopeBytes: 64 * KiB,

  /** Brokers on one server. */
  brokers: 256,
  /** Event types on one Broker. */
  eventTypes: 1_000_000,
  /** Client groups on one Broker. */
  clientGroups: 100_000,
  /** Clients on one Broker. */
  clients: 1_000_000,
  /** Subscriptions of one client. */
  subscriptionsPerClient: 20_000,
  /** The type names and filters of one client's subscriptions, in all. */
  subscriptionBytes: 2 * MiB,
  /** Sessions on one Broker. */
  sessions: 100_000,
  /** Producer ids that one Broker remembers. Past it, the one that has been silent longest is forgotten. */
  producers: 100_000,
  /** Runs of refused sequence numbers that are remembered of one producer, so that a resend is not taken for a duplicate. */
  refusedRuns: 32,
  /** How long a silent producer id is remembered, even if its client is destroyed. */
  producerMemoryMs: 7 * DAY,
  /** How long a session that a unary call opened lives without a call, unless it names another time. */
  sessionIdleMs: MINUTE,
  /** The longest idle time that a session can name. */
  sessionIdleMaxMs: DAY,
  /** Unacknowledged events that one session holds. It gets no more until it settles some. */
  heldEvents: 50_000,
  /** How long a session gets nothing more while it holds a lot of suspects, or half its group's deadline if that is less. */
  lotMs: 5 * SECOND,
  /** The most that this time grows to, by doubling, for a suspect that keeps failing in company. */
  longestLotMs: 10 * MINUTE,
  /** The reason for which an event failed. */
  reasonBytes: KiB,
  /** Volatile events of one queue whose reasons are kept. Guaranteed events keep theirs on disk. */
  volatileReasons: 10_000,
  /** The longest delay, back-off or acknowledgement deadline. */
  delayMs: 7 * DAY,
  /** Unconfirmed requests of one publishing stream, beyond which the server stops reading it. */
  unconfirmedBytes: 8 * MiB,
  /** Places in queues that one request fills in one step. More are staged in slices, and receipt numbers then skip ahead. */
  directEntries: 32_768,
  /** The least that the server's memory budget can be set to. */
  smallestMemoryBudgetBytes: 128 * MiB,
  /** How long a caller may leave a reply unread while others wait for the memory that it takes. Its call is then ended. */
  unreadReplyMs: 30 * SECOND,
  /** How far ahead an event can be scheduled. */
  scheduleMs: 366 * DAY,
  /** Bytes of the scheduled events that one call cancels. */
  cancelBytes: 128 * MiB,
  /** An idempotency key. */
  idempotencyKeyBytes: 255,
  /** How long an idempotency key stays taken, unless its group names another window. */
  idempotencyWindowMs: 60 * MINUTE,
  /** The longest such window. */
  idempotencyWindowMaxMs: 7 * DAY,
  /** Events that one transaction publishes. */
  transactionEvents: 100_000,
  /** Bytes of the events that one transaction publishes. */
  transactionBytes: 128 * MiB,
  /** How long a transaction may stay open before it is prepared or committed. Adjustable. */
  transactionMs: MINUTE,
  /** The longest timeout of a transaction. */
  transactionMaxMs: 365 * DAY,
  /** Open queue browsers on one Broker. */
  browsers: 10_000,
  /** Filters of one browser, or of one call that browses or repairs. */
  browseFilters: 100,
  /** The `request_id`s of insertions that one Broker remembers. */
  insertRequestIds: 100,
  /** One such id. */
  requestIdBytes: 255,
  /** The samples from which a call infers an event type. */
  inferSampleBytes: MiB,
  /** Events that one browsing call looks at, after which it returns what it has found and a place to go on from. */
  browseStepEvents: 100_000,
  /** Stored events that one browsing call reads, after which it does the same. */
  browseStepBytes: 64 * MiB,
  /** Use of the storage quota at which history starts to give way. */
  historyQuotaPercent: 95,
  /** Replays that run at once on one Broker, counting clients that are catching up. */
  replays: 1000,
  /** Types whose gaps one replay or search of history names. */
  historyGaps: 100,
  /** Recent events that one Broker keeps in memory to save reading them back. */
  eventCacheBytes: 32 * MiB,

  /** Entries in one ACL. */
  aclEntries: 10_000,
  /** One entry of an ACL. */
  aclEntryBytes: 4 * KiB,
  /** A password. */
  passwordBytes: KiB,
  /** Characters in a new password, at least. */
  shortestPassword: 8,
  /** A user file, keystore, trust store or revocation list. */
  securityFileBytes: 16 * MiB,
  /** Wrong passwords for one user from one host, after which each further try must wait. */
  passwordFailuresPerUser: 5,
  /** Wrong passwords for any users from one host, after which each further try must wait. */
  passwordFailuresPerHost: 50,
  /** The longest such wait. It starts at a second and doubles. */
  passwordWaitMs: MINUTE,
  /** Passwords that wait to be checked. */
  passwordChecks: 256,
  /** How long an old password may stay good beside the new one. */
  passwordOverlapMs: 90 * 24 * 60 * MINUTE,
  /** Token issuers of a server, and audiences of one. */
  issuers: 32,
  /** A bearer token. */
  tokenBytes: 12 * KiB,
  /** Groups that one token claims. */
  claimedGroups: 1000,
  /** Tokens whose signatures wait to be checked. */
  tokenChecks: 1024,
  /** Keys of one token issuer. */
  issuerKeys: 100,
  /** An issuer's discovery document or key set. */
  issuerDocumentBytes: MiB,
  /** The time allowed for fetching one of those. */
  issuerTimeoutMs: 5 * SECOND,
  /** How often an issuer's keys are read again. */
  issuerRefreshMs: 5 * MINUTE,
  /** How long a TLS handshake may take. */
  handshakeMs: 10 * SECOND,
  /** Authorities above a client certificate, its root included. Adjustable. */
  chainDepth: 9,
  /** Refusals that the audit trail records in a minute. The rest are counted. */
  auditedRefusals: 60,

  /** Members of one territory or cluster. */
  members: 256,
  /** Gateways on one Broker. */
  gateways: 256,
  /** Brokers at the far end of one cluster gateway. */
  gatewayPeers: 64,
  /** Addresses of one member or gateway peer. */
  peerAddresses: 16,
  /** Different filters on one event type that a peer applies for a Broker. Past it, the peer sends all events of the type. */
  remoteFilters: 1000,
  /** How long a change or a subscription waits for a connected peer to confirm that it knows of it. */
  spreadMs: 5 * SECOND,
  /** How long joining or leaving a territory waits for its members. Adjustable for leaving. */
  membershipMs: 30 * SECOND,

  /** Unconfirmed events that one client of the SDK holds, beyond which it refuses to publish. */
  sdkBufferBytes: 256 * MiB,
  /** How long the SDK resends without any confirmation before it reports the failure. Adjustable. */
  sdkRetryMs: 30 * SECOND,
  /** How long a cluster client waits for a member that has failed, by default, before its events go to another. */
  sdkFailoverMs: 5 * SECOND,
  /** Events that a consumer of the SDK fetches ahead. Adjustable. */
  sdkPrefetchEvents: 1000,
  /** Events fetched ahead, beyond which a consumer of the SDK stops reading its stream. */
  sdkPrefetchBytes: 16 * MiB,
  /** How long `handle` lets a handler run, and extends its event's deadline, unless it is told otherwise. */
  sdkHandlerMs: 60 * MINUTE,
  /** How long an event waits after its handler first throws, where the group has no back-off. The wait then doubles. */
  sdkBackoffMs: SECOND,
  /** The most that this wait grows to. */
  sdkMaxBackoffMs: MINUTE,
  /** How long the SDK waits for the reply to a request. Adjustable. */
  sdkRequestMs: 30 * SECOND,

  /** Silence after which either side of a connection sends a ping. Adjustable. */
  keepaliveMs: 10 * SECOND,
  /** How long a ping may go unanswered before the connection is dropped. Adjustable. */
  keepaliveTimeoutMs: 10 * SECOND,
  /** How long after its last renewal the lease of a server on PostgreSQL can be taken over. Adjustable. */
  leaseMs: 5 * SECOND,
  /** Connections from the active server to PostgreSQL, besides one for the lease and one for each open snapshot. */
  databaseConnections: 10,
  /** How long a stopping server waits for calls to finish. */
  stopGraceMs: 5 * SECOND,
  /** Backups that a server sends at once. */
  backups: 4,
  /** One frame of a backup file, or one message between Brokers. It has room for a type with the most and largest infosets. */
  frameBytes: 1536 * MiB,
  /** Servers in a supervisor's file. */
  supervisedServers: 100,
  /** How long a supervisor waits for a server to stop before it kills it. */
  supervisedStopMs: MINUTE,
  /** The longest pause before a supervisor starts a failed server again. */
  supervisedRetryMs: MINUTE,
  /** Entries in the server log. Past it, the oldest go. */
  serverLogEntries: 100_000,
  /** How long events must wait, with none acknowledged, for a queue to count as stalled. */
  stalledMs: MINUTE,
  /** Recent traces that one Broker keeps for monitors. */
  traceBuffer: 50_000,
  /** Recent activity that one Broker keeps for monitors. */
  activityBuffer: 10_000,
  /** How long traces are still recorded after the last monitor has gone. */
  traceLingerMs: MINUTE,
  /** What a trace keeps of a track id or an addressee. */
  traceTextBytes: 512,
  /** Values in one list that narrows a monitoring stream. */
  monitorFilterValues: 100,
  /** Use of the quota for volatile events beyond which `Broker::` events are dropped. */
  systemEventPercent: 50,
  /** Queues in one sample of the statistics stream. */
  sampledQueues: 2000,
  /** Spans that wait for an OpenTelemetry collector. Further ones are dropped. */
  unsentSpans: 8192,
  /** Queues, and event types, that have Prometheus series of their own. A server's Brokers share them evenly. */
  metricSubjects: 500,
} as const;
