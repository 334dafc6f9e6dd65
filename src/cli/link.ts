import { ForwardingQueueSchema } from '../../gen/ts/waybill/v1/link_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { quote } from '../errors.js';
import { LIMITS } from '../limits.js';
import { paged } from '../transport/pages.js';
import { type Commands, examples, noun } from './cli.js';
import { counted } from './text.js';

export const addLinkCommands: Commands = (program, cli) => {
  const link = noun(program, 'link', 'The links to members and gateway peers, and their forwarding queues');

  link
    .command('list')
    .description('List the forwarding queues, abandoned ones too')
    .addHelpText('after', examples('waybill link list'))
    .action(() =>
      cli.out.table(
        ForwardingQueueSchema,
        paged(
          (pageToken) => cli.service(TerritoryService).listForwardingQueues({ pageToken, pageSize: LIMITS.pageSize }),
          (page) => page.queues,
        ),
        {
          Queue: ({ stats }) => stats!.name,
          Link: ({ abandoned, stats }) => (abandoned ? 'abandoned' : stats!.sessions > 0 ? 'up' : 'down'),
          Waiting: ({ stats }) => stats!.length,
          Oldest: ({ stats }) => stats!.oldestAge,
          Forwarded: ({ stats }) => stats!.acknowledged!.count,
          Received: ({ stats }) => stats!.forwardsReceived!.count,
          'Dead letters': ({ deadLetters }) => deadLetters!.length,
        },
        'No forwarding queues.',
      ),
    );

  link
    .command('restart [peer]')
    .description('Dial at once the links that are down: that to one Broker, or all')
    .addHelpText('after', examples('waybill link restart', 'waybill link restart Paris'))
    .action(async (peer?: string) => {
      const links =
        peer === undefined ? ({ case: 'all', value: true } as const) : ({ case: 'peer', value: peer } as const);
      const { restarted, stillDown } = await cli.service(TerritoryService).restartForwarding({ links });
      await cli.out.result(`Restarted ${counted(restarted, 'link')}; ${stillDown} still down.`, {
        restarted,
        stillDown,
      });
    });

  link
    .command('destroy <queue>')
    .description('Destroy an abandoned forwarding queue, with its events and dead letters')
    .addHelpText('after', examples("waybill link destroy '#member/Paris'"))
    .action(async (name: string) => {
      await cli.confirm(`Destroy the queue ${quote(name)} with its events?`);
      const { discardedEvents } = await cli.service(TerritoryService).deleteForwardingQueue({ name });
      await cli.out.result(`Destroyed the queue ${quote(name)}, with ${counted(discardedEvents, 'event')}.`, {
        name,
        discardedEvents,
      });
    });
};
