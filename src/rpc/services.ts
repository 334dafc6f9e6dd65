import type { Implementation } from './service.js';

/** The public API. Each RPC also needs an entry in permissions.ts. */
export const SERVICES: readonly Implementation[] = [];
