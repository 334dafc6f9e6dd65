import { BrokerHistory } from '../model/broker.js';
import type { Backup } from '../model/history.js';
import type { Office } from '../workload/office.js';
import { Terminal } from '../workload/terminal.js';
import { Disk, PERFECT_DRIVE } from '../world/disk.js';
import { Node } from '../world/node.js';
import { restoreBackup } from '../world/product.js';

/** Restores one of an office's backups, and shows the model its queues. The originals must be down by now. */
export async function restoreOne(office: Office): Promise<void> {
  const { world, broker, dice, history } = office;
  const { op, bytes } = dice.pick(office.backups);
  const disk = new Disk();
  await restoreBackup(bytes, disk.mount(PERFECT_DRIVE));
  const node = new Node(world, new BrokerHistory(`copy-of-${broker.name}`), disk);
  await node.start();
  const terminal = new Terminal(world, node);
  const backup: Backup = { broker, op, found: [] };
  // The dead-letter client comes last, so that an event on its way there is seen in one place at least.
  for (const { id: queue } of broker.lasting.toReversed()) {
    const reply = await terminal.ask(`browse ${queue}`, (api) => api.queues.browseQueue({ queue, pageSize: 10_000 }));
    for (const { queued } of reply?.page!.events ?? []) {
      const event = office.recognize(queued!.event!.type, queued!.event!.body.value);
      backup.found.push({ queue, source: queued!.deadLetter?.source, event });
    }
  }
  history.backups.push(backup);
  await node.stop();
  await node.checkStore();
}
