import { backupService } from './services/backup-service.js';
import { brokerService } from './services/broker-service.js';
import { changeService } from './services/change-service.js';
import { clientGroupService } from './services/client-group-service.js';
import { clientService } from './services/client-service.js';
import { configService } from './services/config-service.js';
import { eventLogService } from './services/event-log-service.js';
import { eventService } from './services/event-service.js';
import { eventTypeService } from './services/event-type-service.js';
import { gatewayService } from './services/gateway-service.js';
import { historyService } from './services/history-service.js';
import { logService } from './services/log-service.js';
import { monitorService } from './services/monitor-service.js';
import { peerService } from './services/peer-service.js';
import { queueService } from './services/queue-service.js';
import { scheduleService } from './services/schedule-service.js';
import { securityService } from './services/security-service.js';
import { serverService } from './services/server-service.js';
import type { Implementation } from './service.js';
import { sessionService } from './services/session-service.js';
import { territoryService } from './services/territory-service.js';
import { transactionService } from './services/transaction-service.js';

/** The public API. Each RPC also needs an entry in permissions.ts. */
export const SERVICES: readonly Implementation[] = [
  sessionService,
  eventService,
  transactionService,
  scheduleService,
  eventTypeService,
  clientGroupService,
  clientService,
  queueService,
  changeService,
  eventLogService,
  historyService,
  monitorService,
  serverService,
  brokerService,
  logService,
  backupService,
  territoryService,
  gatewayService,
  peerService,
  configService,
  securityService,
];
