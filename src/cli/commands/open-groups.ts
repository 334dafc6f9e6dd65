import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { messageOf, quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { isEmptyAcl } from '../../security/acl.js';
import { paged } from '../../transport/pages.js';
import type { Cli } from '../cli.js';

const GROUPS_NAMED = 10;

/** Warns of each Broker's groups without an ACL. Only an administrator is shown ACLs, so only one may call this. */
export async function warnOfOpenGroups(cli: Cli): Promise<void> {
  const brokers = paged(
    (pageToken) => cli.service(BrokerService).listBrokers({ pageToken, pageSize: LIMITS.pageSize }),
    (page) => page.brokers,
  );
  for await (const { name } of brokers) {
    const open = await openGroups(cli, name).catch((error) => {
      cli.note(`warning: The groups of the Broker ${quote(name)} were not checked for ACLs. ${messageOf(error)}`);
      return [];
    });
    if (open.length === 0) continue;
    const more = open.length > GROUPS_NAMED ? ` and ${open.length - GROUPS_NAMED} more` : '';
    cli.note(
      `warning: The Broker ${quote(name)} has groups without an ACL: ${open.slice(0, GROUPS_NAMED).map(quote).join(', ')}${more}. ` +
        'Any caller, a monitor too, can subscribe there and read events. Close each with "waybill acl set group".',
    );
  }
}

async function openGroups(cli: Cli, broker: string): Promise<string[]> {
  const groups = paged(
    (pageToken) => cli.service(ClientGroupService).listClientGroups({ broker, pageToken, pageSize: LIMITS.pageSize }),
    (page) => page.clientGroups,
  );
  const open: string[] = [];
  // Without an ACL, the admin group admits only the server's administrators.
  for await (const { name, acl } of groups) if (name !== 'admin' && isEmptyAcl(acl)) open.push(name);
  return open;
}
