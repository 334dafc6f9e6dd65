import { GatewayService } from '../../../gen/ts/waybill/v1/gateway_service_pb.js';
import { type ForwardingQueue, ForwardingQueueSchema } from '../../../gen/ts/waybill/v1/link_pb.js';
import { TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { stateText } from './link-options.js';
import { counted } from '../output/text.js';

export const addLinkCommands: Commands = (program, cli) => {
  const link = noun(program, 'link', 'The links to members and gateway peers, and their forwarding queues');

  link
    .command('list')
    .description('List the forwarding queues, abandoned ones too')
    .addHelpText('after', examples('waybill link list'))
    .action(() => list(cli));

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

async function list(cli: Cli): Promise<void> {
  const queues: ForwardingQueue[] = [];
  const pages = paged(
    (pageToken) => cli.service(TerritoryService).listForwardingQueues({ pageToken, pageSize: LIMITS.pageSize }),
    (page) => page.queues,
  );
  for await (const queue of pages) queues.push(queue);
  // A Broker that stands alone has only abandoned queues, and no members or gateways to ask for.
  const links = !cli.json && queues.some(({ abandoned }) => !abandoned) ? await linksByQueue(cli) : undefined;
  await cli.out.table(
    ForwardingQueueSchema,
    queues,
    {
      Queue: ({ stats }) => stats!.name,
      Link: ({ abandoned, stats }) => (abandoned ? 'abandoned' : links?.get(stats!.name)?.state),
      Waiting: ({ stats }) => stats!.length,
      Oldest: ({ stats }) => stats!.oldestAge,
      Forwarded: ({ stats }) => stats!.acknowledged!.count,
      Received: ({ stats }) => stats!.forwardsReceived!.count,
      'Dead letters': ({ deadLetters }) => deadLetters!.length,
      Problem: ({ stats }) => links?.get(stats!.name)?.problem,
    },
    'No forwarding queues.',
  );
}

async function linksByQueue(cli: Cli): Promise<Map<string, { state: string; problem?: string }>> {
  const links = new Map<string, { state: string; problem?: string }>();
  const members = paged(
    (pageToken) => cli.service(TerritoryService).listMembers({ pageToken, pageSize: LIMITS.pageSize }),
    (page) => page.members,
  );
  for await (const { queue, link } of members)
    if (queue) links.set(queue.stats!.name, { state: stateText(link), problem: link?.problem });
  const gateways = paged(
    (pageToken) => cli.service(GatewayService).listGateways({ pageToken, pageSize: LIMITS.pageSize }),
    (page) => page.gateways,
  );
  for await (const { queue, peers, pause } of gateways) {
    const { link } = peers.find(({ active }) => active) ?? peers[0];
    links.set(queue!.stats!.name, { state: pause ? 'paused' : stateText(link), problem: link?.problem });
  }
  return links;
}
