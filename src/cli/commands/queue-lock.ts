import type { Command } from 'commander';
import { setTimeout as sleep } from 'node:timers/promises';
import { type QueueBrowser, QueueBrowserSchema } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { connect } from '../../client/index.js';
import { quote } from '../../base/errors.js';
import { paged } from '../../transport/pages.js';
import { type Cli, examples } from '../cli.js';
import { messageJson } from '../output/output.js';
import { QUEUE_ARGUMENT, verb } from './queue-options.js';

/** How often `queue lock` asks whether it still has the lock. */
const CHECK_MS = 1000;

export function addQueueLockCommands(queue: Command, cli: Cli): void {
  verb(queue, 'lock', 'Stop a queue from handing out events until Ctrl-C, to make several repairs in peace')
    .addHelpText('after', examples('waybill queue lock billing'))
    .action(async (id: string) => {
      const interrupted = cli.interruption();
      const session = await lockQueue(cli, id);
      await cli.out.result(`Locked ${quote(id)} until Ctrl-C. Repair it with: --session ${session}`, {
        queue: id,
        session,
      });
      while (await sleep(CHECK_MS, true, { signal: interrupted }).catch(() => false)) {
        await cli.service(QueueService).getBrowser({ session, queue: id });
      }
    });

  verb(queue, 'unlock', "Break a queue's lock, whoever holds it")
    .addHelpText('after', examples('waybill queue unlock billing'))
    .action(async (id: string) => {
      await cli.confirm(`Break the lock of ${quote(id)}? A repair that is running stops.`);
      const lock = (await cli.service(QueueService).breakQueueLock({ queue: id })).lock!;
      await cli.out.result(
        `Broke the lock that was taken from ${lock.address}.`,
        messageJson(QueueBrowserSchema, lock),
      );
    });

  queue
    .command('browsers')
    .description('List the open browsers, and who holds which lock')
    .argument('[id]', `only those on this queue: ${QUEUE_ARGUMENT}`)
    .addHelpText('after', examples('waybill queue browsers'))
    .action((id?: string) => showBrowsers(cli, id));
}

/** Holds a queue's lock until the command ends, and returns the token of the session that has it. */
export async function lockQueue(cli: Cli, queue: string): Promise<string> {
  const client = await connect(cli.channel).openClient({ group: 'admin', appName: 'waybill queue' });
  cli.defer(() => client.close());
  const session = client.sessionToken;
  await cli.service(QueueService).openBrowser({ session, queue, lock: true });
  return session;
}

function showBrowsers(cli: Cli, queue: string | undefined): Promise<void> {
  const browsers = paged(
    (pageToken) => cli.service(QueueService).listBrowsers({ queue, pageToken }),
    (page) => page.browsers,
  );
  return cli.out.table<QueueBrowser>(
    QueueBrowserSchema,
    browsers,
    {
      Queue: (browser) => browser.queue,
      Locked: ({ locked }) => locked,
      Client: ({ clientId }) => clientId,
      Session: ({ sessionId }) => sessionId || undefined,
      User: ({ identity }) => identity?.user,
      From: ({ address }) => address,
      Since: ({ createTime }) => createTime,
    },
    'No browsers are open.',
  );
}
