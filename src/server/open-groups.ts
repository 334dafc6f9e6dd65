import { create } from '@bufbuild/protobuf';
import { type OpenGroups, OpenGroupsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { LIMITS } from '../base/limits.js';
import type { Broker } from '../broker/broker.js';
import { namesWithoutAcl } from '../broker/clients/open-groups.js';
import type { Security } from './security.js';

/** The groups that admit any caller, of each Broker that has some. */
export function openGroupsOf({ roles }: Security, brokers: readonly Broker[]): OpenGroups[] {
  if (roles.closedGroups) return [];
  let room: number = LIMITS.pageSize;
  return brokers.flatMap(({ name, catalog }) => {
    const all = namesWithoutAcl(catalog.groups());
    const names = all.slice(0, room);
    room -= names.length;
    return all.length > 0 ? [create(OpenGroupsSchema, { broker: name, names, count: all.length })] : [];
  });
}
