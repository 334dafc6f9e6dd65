import { brokerService } from './broker-service.js';
import { configService } from './config-service.js';
import { eventService } from './event-service.js';
import { logService } from './log-service.js';
import { serverService } from './server-service.js';
import type { Implementation } from './service.js';
import { sessionService } from './session-service.js';

/** The public API. Each RPC also needs an entry in permissions.ts. */
export const SERVICES: readonly Implementation[] = [
  sessionService,
  eventService,
  serverService,
  brokerService,
  logService,
  configService,
];
