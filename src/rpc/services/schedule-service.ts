import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ScheduleService } from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { invalid } from '../../base/field-checks.js';
import type { Broker } from '../../broker/broker.js';
import { listScheduled, type Place } from '../../broker/schedule/listing.js';
import { isEmptyAcl } from '../../security/acl.js';
import type { Caller } from '../../security/caller.js';
import { denial } from '../../security/roles.js';
import type { ClientChoice } from '../data/call-session.js';
import { badPageToken, keyInToken, pageSizeOf, tokenAfter } from '../paging.js';
import { implement } from '../service.js';

export const scheduleService = implement(ScheduleService, {
  async getSchedule(request, call) {
    const { schedule } = call.broker(request);
    const { length, bytes } = schedule.totals;
    const size = { length: BigInt(length), bytes: BigInt(bytes) };
    for await (const { deliverMs } of schedule.read()) return { ...size, nextDeliverTime: timestampFromMs(deliverMs) };
    return size;
  },

  async listScheduledEvents(request, call) {
    const broker = call.broker(request);
    const { events, next } = await listScheduled(broker, {
      group: groupActedFor(broker, request, call.caller, 'read'),
      type: request.type,
      format: request.format,
      count: pageSizeOf(request),
      from: placeIn(request.pageToken),
    });
    return { events, nextPageToken: next ? tokenAfter(`${next.deliverMs}/${next.number}/${next.idNumber}`) : '' };
  },

  async cancelScheduledEvents(request, call) {
    const broker = call.broker(request);
    const group = groupActedFor(broker, request, call.caller, 'cancel');
    const cancelled = await broker.schedule.cancellation.byIds(request.eventIds, group);
    const named = [...new Set(request.eventIds)];
    return { cancelled: named.filter((id) => cancelled.has(id)), notFound: named.filter((id) => !cancelled.has(id)) };
  },
});

/** The group whose events a call reaches. Undefined: those of all. */
function groupActedFor(broker: Broker, choice: ClientChoice, caller: Caller, verb: string): string | undefined {
  const standing = broker.admission.standingOf(caller);
  if (choice.session === '' && choice.clientId === '' && choice.group === '') {
    if (standing === 'administrator') return undefined;
    throw denial(
      caller,
      `With no session, client_id or group named, to ${verb} scheduled events is for administrators`,
    );
  }
  const group = groupNamed(broker, choice, caller);
  // A monitor is promised no payload and no change, and a missing ACL must not grant it either.
  if (standing !== 'monitor' || !isEmptyAcl(group.acl)) return group.name;
  const message = `A monitor may not ${verb} the scheduled events of ${quote(group.name)}. Put it on that group's ACL.`;
  throw new WaybillError('PERMISSION_DENIED', message);
}

function groupNamed({ access, catalog, sessions }: Broker, choice: ClientChoice, caller: Caller): ClientGroup {
  if (choice.session !== '') return sessions.byToken(choice.session, caller).client.group;
  const client = choice.clientId === '' ? undefined : catalog.requireClient(choice.clientId);
  const group = catalog.requireGroup(client?.group ?? choice.group);
  access.for(caller).checkUse(group, client);
  if (choice.group === '' || choice.group === group.name) return group;
  throw invalid('group', `is not that of the client ${quote(choice.clientId)}`);
}

function placeIn(token: string): Place | undefined {
  const text = keyInToken(token);
  if (text === undefined) return undefined;
  if (!/^\d{1,15}\/\d{1,15}\/\d{1,15}$/.test(text)) throw badPageToken();
  const [deliverMs, number, idNumber] = text.split('/').map(Number);
  return { deliverMs, number, idNumber };
}
