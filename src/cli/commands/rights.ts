import { type Right, RightKind, RightSchema } from '../../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { type Commands, examples, noun } from '../cli.js';

const VERBS: Readonly<Record<RightKind, string>> = {
  [RightKind.UNSPECIFIED]: '',
  [RightKind.ADMINISTER_SERVER]: 'administer the server',
  [RightKind.MONITOR]: 'monitor the server',
  [RightKind.ADMINISTER_BROKER]: 'administer the Broker',
  [RightKind.USE_GROUP]: 'use the group',
  [RightKind.USE_CLIENT]: 'use the client',
  [RightKind.LINK]: 'link from',
};

export const addRightsCommand: Commands = (program, cli) => {
  noun(program, 'security', '')
    .command('can <user>')
    .description('Say what an identity may do, and by which entry')
    .option('--authenticator <name>', 'who vouches for the user (default: each that could)')
    .option('--claimed-groups <name...>', "the groups that the user's token claims")
    .addHelpText(
      'after',
      examples('waybill security can alice', 'waybill security can kim --authenticator corp --claimed-groups billing'),
    )
    .action(
      async (user: string, { authenticator, claimedGroups }: { authenticator?: string; claimedGroups?: string[] }) => {
        const request = { identity: { user, authenticator }, claimedGroups, pageSize: LIMITS.pageSize };
        const rights = paged(
          (pageToken) => cli.service(SecurityService).listRights({ ...request, pageToken }),
          (page) => page.rights,
        );
        await cli.out.table<Right>(
          RightSchema,
          rights,
          {
            Authenticator: ({ identity }) => identity?.authenticator,
            Broker: ({ broker }) => broker,
            May: ({ kind, name }) => `${VERBS[kind]}${name && ` ${quote(name)}`}`,
            Because: ({ reason }) => reason,
            With: ({ condition }) => condition,
            Publishes: ({ canPublish }) => canPublish,
            Receives: ({ canSubscribe }) => canSubscribe,
          },
          `${quote(user)} may only describe the server and list its Brokers.`,
        );
      },
    );
};
