import type { Command } from 'commander';
import { SubscriptionSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { quote } from '../../base/errors.js';
import { oneFilter, wholeNumber } from '../arguments.js';
import { type Cli, examples } from '../cli.js';

export function addSubscriptionCommands(client: Command, cli: Cli): void {
  client
    .command('subscribe <id> <type...>')
    .description('Subscribe a client to event types, or to wildcards such as "Shop::*"')
    .option('--filter <expression>', 'queue only the events that meet this condition', oneFilter)
    .option('--subscription-id <number>', 'a number that matching events list', wholeNumber(0, 2 ** 32 - 1))
    .addHelpText(
      'after',
      examples(
        `waybill client subscribe invoices Shop::Order --filter 'total > 100 and country = "DE"'`,
        "waybill client subscribe archive 'Shop::*'",
      ),
    )
    .action(async (clientId: string, types: string[], options: { filter?: string; subscriptionId?: number }) => {
      const subscriptions = types.map((type) => ({ type, filter: options.filter, id: options.subscriptionId }));
      const { added } = await cli.service(ClientService).subscribe({ clientId, subscriptions });
      const state = added > 0 ? 'now' : 'already';
      await cli.out.result(`The client ${quote(clientId)} is ${state} subscribed to ${types.join(', ')}.`, { added });
    });

  client
    .command('unsubscribe <id> <type...>')
    .description('Remove subscriptions. The events that they have queued stay')
    .option('--filter <expression>', 'the filter of the subscription, exactly as it was given', oneFilter)
    .option('--if-exists', 'pass over one that the client does not have')
    .addHelpText('after', examples(`waybill client unsubscribe invoices Shop::Order --filter 'total > 100'`))
    .action(
      async (clientId: string, types: string[], { filter, ifExists }: { filter?: string; ifExists?: boolean }) => {
        const subscriptions = types.map((type) => ({ type, filter }));
        const request = { clientId, subscriptions, allowMissing: ifExists };
        const { removed } = await cli.service(ClientService).unsubscribe(request);
        await cli.out.result(`Removed ${removed} of the subscriptions of ${quote(clientId)}.`, { removed });
      },
    );

  client
    .command('subscriptions <id>')
    .description("List a client's subscriptions")
    .addHelpText('after', examples('waybill client subscriptions invoices'))
    .action(async (clientId: string) => {
      const response = await cli.service(ClientService).getClient({ clientId });
      await cli.out.table(
        SubscriptionSchema,
        response.client?.subscriptions ?? [],
        { Type: ({ type }) => type, Id: ({ id }) => id || undefined, Filter: ({ filter }) => filter },
        'No subscriptions.',
      );
    });
}
