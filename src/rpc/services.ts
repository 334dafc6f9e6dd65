import { backupService } from './backup-service.js';
import { brokerService } from './broker-service.js';
import { changeService } from './change-service.js';
import { clientGroupService } from './client-group-service.js';
import { clientService } from './client-service.js';
import { configService } from './config-service.js';
import { eventLogService } from './event-log-service.js';
import { eventService } from './event-service.js';
import { eventTypeService } from './event-type-service.js';
import { gatewayService } from './gateway-service.js';
import { logService } from './log-service.js';
import { monitorService } from './monitor-service.js';
import { peerService } from './peer-service.js';
import { queueService } from './queue-service.js';
import { securityService } from './security-service.js';
import { serverService } from './server-service.js';
import type { Implementation } from './service.js';
import { sessionService } from './session-service.js';
import { territoryService } from './territory-service.js';
import { transactionService } from './transaction-service.js';

/** The public API. Each RPC also needs an entry in permissions.ts. */
export const SERVICES: readonly Implementation[] = [
  sessionService,
  eventService,
  transactionService,
  eventTypeService,
  clientGroupService,
  clientService,
  queueService,
  changeService,
  eventLogService,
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
