import type { DescMethod } from '@bufbuild/protobuf';

/**
 * Who may make a call.
 *
 * - `anyone`: any caller whom the server lets in.
 * - `client`: the same, and then the Broker decides, by the client's group and owner.
 * - `monitor`: those on the monitor ACL, and administrators. No payload and no change.
 * - `broker-admin`: administrators of the request's Broker, and of the server.
 * - `server-admin`: administrators of the server.
 */
export type Permission = 'anyone' | 'client' | 'monitor' | 'broker-admin' | 'server-admin';

/** By service and RPC, as the protos name them. An RPC that has no entry is refused to everyone. */
export const PERMISSIONS: Readonly<Record<string, Readonly<Record<string, Permission>>>> = {
  ServerService: {
    GetServer: 'anyone',
    GetServerProcess: 'monitor',
    GetServerSettings: 'monitor',
    UpdateServerSettings: 'server-admin',
    GetServerStats: 'monitor',
    ListConnections: 'monitor',
    PausePublishing: 'server-admin',
    ResumePublishing: 'server-admin',
    StopServer: 'server-admin',
  },
  BrokerService: {
    CreateBroker: 'server-admin',
    GetBroker: 'monitor',
    ListBrokers: 'anyone',
    UpdateBroker: 'broker-admin',
    SetDefaultBroker: 'server-admin',
    DeleteBroker: 'broker-admin',
    GetBrokerStats: 'monitor',
  },
  SecurityService: {
    GetSecurityStatus: 'anyone',
    RenewSignIn: 'anyone',
    ListRights: 'server-admin',
    GetSecuritySettings: 'server-admin',
    UpdateSecuritySettings: 'server-admin',
    ReloadSecurity: 'server-admin',
    SecureServer: 'server-admin',
    IssueCertificate: 'server-admin',
    ListCertificates: 'server-admin',
    ListUsers: 'server-admin',
    CreateUser: 'server-admin',
    UpdateUser: 'server-admin',
    DeleteUser: 'server-admin',
  },
  TerritoryService: {
    CreateTerritory: 'broker-admin',
    JoinTerritory: 'server-admin',
    GetTerritory: 'monitor',
    UpdateTerritory: 'broker-admin',
    LeaveTerritory: 'broker-admin',
    ListMembers: 'monitor',
    UpdateMember: 'broker-admin',
    RemoveMember: 'broker-admin',
    RestartForwarding: 'broker-admin',
    ListForwardingQueues: 'monitor',
    DeleteForwardingQueue: 'broker-admin',
    GetTopology: 'monitor',
  },
  GatewayService: {
    CreateGateway: 'server-admin',
    GetGateway: 'monitor',
    ListGateways: 'monitor',
    UpdateGateway: 'broker-admin',
    DeleteGateway: 'broker-admin',
    PauseGateway: 'broker-admin',
    ResumeGateway: 'broker-admin',
  },
  // The territory's or the gateway's ACL decides.
  PeerService: {
    Admit: 'anyone',
    Link: 'anyone',
  },
  MonitorService: {
    WatchTraces: 'monitor',
    WatchActivity: 'monitor',
    WatchQueueStats: 'monitor',
    PollTraces: 'monitor',
    PollActivity: 'monitor',
    Explain: 'monitor',
  },
  BackupService: {
    CreateBackup: 'server-admin',
  },
  SupervisorService: {
    GetSupervisor: 'anyone',
    ListSupervisedServers: 'monitor',
    GetSupervisedServer: 'monitor',
    StartSupervisedServer: 'server-admin',
    StopSupervisedServer: 'server-admin',
    ReloadSupervisor: 'server-admin',
    ListSupervisedLogEntries: 'monitor',
    GetSupervisedLogStatus: 'monitor',
    PruneSupervisedLog: 'server-admin',
  },
  LogService: {
    ListLogEntries: 'monitor',
    FollowLog: 'monitor',
    GetLogStatus: 'monitor',
    PruneLog: 'server-admin',
  },
  EventTypeService: {
    ListEventTypes: 'client',
    GetEventType: 'client',
    GetEventTypeDescriptor: 'client',
    ListInfosets: 'client',
    GetEventTypeStats: 'monitor',
    SetEventTypes: 'broker-admin',
    UpdateEventType: 'broker-admin',
    EditEventTypeFields: 'broker-admin',
    DeleteEventTypes: 'broker-admin',
    UpdateInfosets: 'broker-admin',
  },
  ClientGroupService: {
    GetClientGroup: 'client',
    ListClientGroups: 'client',
    GetClientGroupStats: 'monitor',
    CreateClientGroup: 'broker-admin',
    UpdateClientGroup: 'broker-admin',
    DeleteClientGroup: 'broker-admin',
  },
  ClientService: {
    CreateClient: 'client',
    GetClient: 'client',
    ListClients: 'client',
    UpdateClient: 'client',
    DeleteClient: 'client',
    Subscribe: 'client',
    Unsubscribe: 'client',
    DisconnectClient: 'client',
    ClearClientQueue: 'client',
    SetLastSequence: 'broker-admin',
    GetClientStats: 'client',
    ListQueueStats: 'monitor',
  },
  QueueService: {
    BrowseQueue: 'client',
    OpenBrowser: 'client',
    GetBrowser: 'client',
    ReadBrowser: 'client',
    SeekBrowser: 'client',
    SetBrowserFilters: 'client',
    CloseBrowser: 'client',
    ListBrowsers: 'monitor',
    BreakQueueLock: 'broker-admin',
    InsertEvents: 'broker-admin',
    LoadEvents: 'broker-admin',
    ReplaceEvents: 'broker-admin',
    DeleteEvents: 'broker-admin',
    DeleteMatchingEvents: 'broker-admin',
    MoveEvents: 'broker-admin',
    ResendDeadLetters: 'broker-admin',
  },
  ChangeService: {
    GetChangeLock: 'monitor',
    ChangeDefinitions: 'broker-admin',
    AcquireChangeLock: 'broker-admin',
    ReleaseChangeLock: 'broker-admin',
  },
  EventLogService: {
    GetEventLog: 'monitor',
    ListLoggedEvents: 'broker-admin',
    DeleteLoggedEvents: 'broker-admin',
  },
  ScheduleService: {
    GetSchedule: 'monitor',
    ListScheduledEvents: 'client',
    CancelScheduledEvents: 'client',
  },
  SessionService: {
    OpenSession: 'client',
    HoldSession: 'client',
    CloseSession: 'client',
  },
  ConfigService: {
    CheckConfig: 'broker-admin',
    ApplyConfig: 'broker-admin',
    ApplyServerConfig: 'server-admin',
    ExportConfig: 'broker-admin',
    ExportServerConfig: 'server-admin',
  },
  TransactionService: {
    RunTransaction: 'client',
    BeginTransaction: 'client',
    AddToTransaction: 'client',
    PrepareTransaction: 'client',
    CommitTransaction: 'client',
    AbortTransaction: 'client',
    RecoverTransactions: 'client',
    ListTransactions: 'monitor',
    ForceTransactions: 'broker-admin',
    ForgetTransactions: 'broker-admin',
  },
  EventService: {
    Publish: 'client',
    PublishStream: 'client',
    Reply: 'client',
    Receive: 'client',
    Acknowledge: 'client',
    GiveBack: 'client',
    ExtendDeadline: 'client',
    Consume: 'client',
  },
};

export function permissionOf(method: DescMethod): Permission | undefined {
  return PERMISSIONS[method.parent.name]?.[method.name];
}
