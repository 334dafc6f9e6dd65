import { brokerService } from './broker-service.js';
import { logService } from './log-service.js';
import { serverService } from './server-service.js';
import type { Implementation } from './service.js';

/** The public API. Each RPC also needs an entry in permissions.ts. */
export const SERVICES: readonly Implementation[] = [serverService, brokerService, logService];
