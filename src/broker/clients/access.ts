import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import type { Caller } from '../../security/caller.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Admission, Standing } from './admission.js';

export interface AccessParts {
  readonly catalog: Catalog;
  readonly admission: Admission;
}

/** Decides the calls that any caller may make on its own client, its own group and the types that this permits. */
export class Access {
  constructor(private readonly parts: AccessParts) {}

  for(caller: Caller): Rights {
    return new Rights(this.parts, caller, this.parts.admission.standingOf(caller));
  }
}

/** What one caller may see and change, for the length of one call. */
export class Rights {
  readonly administers: boolean;
  private readonly seesAll: boolean;
  private readonly admitting = new Map<string, boolean>();

  constructor(
    private readonly parts: AccessParts,
    private readonly caller: Caller,
    standing: Standing,
  ) {
    this.administers = standing === 'administrator';
    this.seesAll = standing !== 'ordinary';
  }

  seesGroup(name: string): boolean {
    if (this.seesAll) return true;
    const admits = this.admitting.get(name) ?? this.admits(this.parts.catalog.requireGroup(name), undefined);
    this.admitting.set(name, admits);
    return admits;
  }

  seesType(name: string): boolean {
    const sees = (list: 'canPublish' | 'canSubscribe'): boolean =>
      this.parts.catalog.groupsListing(list, name).some((group) => this.seesGroup(group));
    return this.seesAll || sees('canSubscribe') || sees('canPublish');
  }

  seesClient(client: Client): boolean {
    return this.seesAll || this.uses(client);
  }

  /** Whether it may change a client, and read what the client keeps. */
  uses(client: Client): boolean {
    return this.administers || this.admits(this.parts.catalog.requireGroup(client.group), client);
  }

  /** Throws unless it may change a client or, without one, create one in the group. */
  checkUse(group: ClientGroup, client: Client | undefined): void {
    if (!this.administers) this.parts.admission.admit(this.caller, group, client);
  }

  private admits(group: ClientGroup, client: Client | undefined): boolean {
    try {
      this.parts.admission.admit(this.caller, group, client);
      return true;
    } catch (error) {
      if (hasReason(error, 'PERMISSION_DENIED', 'ENCRYPTION_REQUIRED', 'UNAUTHENTICATED')) return false;
      throw error;
    }
  }
}

export function hidden(noun: string, name: string): WaybillError {
  const message = `You may not see the ${noun} ${quote(name)}. Ask an administrator of the Broker for access.`;
  return new WaybillError('PERMISSION_DENIED', message);
}
