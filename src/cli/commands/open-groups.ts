import type { OpenGroups } from '../../../gen/ts/waybill/v1/security_pb.js';
import { quote } from '../../base/errors.js';
import type { Cli } from '../cli.js';

/** The names of one Broker's open groups, up to some number of them. */
export function openGroupsText({ names, count }: OpenGroups, most = Infinity): string {
  const shown = names.slice(0, most).map(quote);
  return `${shown.join(', ')}${count > shown.length ? ` and ${count - shown.length} more` : ''}`;
}

export function warnOfOpenGroups(cli: Cli, brokers: readonly OpenGroups[]): void {
  for (const open of brokers) {
    cli.note(
      `warning: The Broker ${quote(open.broker)} has groups without an ACL: ${openGroupsText(open, 10)}. ` +
        'Any caller, a monitor too, can subscribe there and read events. Close each with "waybill acl set group", ' +
        'or all with "waybill security set --closed-groups on".',
    );
  }
}
