import type { DescMethod } from '@bufbuild/protobuf';
import type { Caller } from '../security/caller.js';
import type { OpenConnection } from '../server/connections.js';
import type { Permission } from './permissions.js';
import type { Call } from './service.js';

/** Decides who a caller is and what it may do. Every transport asks it before a handler runs. */
export interface Guard {
  /** Throws UNAUTHENTICATED. It runs for every call, so it should return a promise only when it has real work to do. */
  authenticate(connection: OpenConnection, header: (name: string) => string | undefined): Caller | Promise<Caller>;
  /** Throws PERMISSION_DENIED. `request` is missing where the method is raw or takes a stream. */
  authorize(call: Call, method: DescMethod, permission: Permission, request?: { readonly broker?: unknown }): void;
}

/** Every caller is anonymous and may do everything. */
export const openGuard: Guard = {
  authenticate: (connection) => ({ connection: connection.record, accessLabel: '' }),
  authorize: () => undefined,
};
