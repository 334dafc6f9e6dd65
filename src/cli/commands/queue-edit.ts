import type { Command } from 'commander';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { editableJson } from '../../base/editable-json.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import type { Schema } from '../../schema/schema.js';
import { type Cli, examples } from '../cli.js';
import { eventAt, Schemas } from './queue-events.js';
import { type PayloadEvent, soleEventIn } from './queue-insert.js';
import { lockQueue } from './queue-lock.js';
import { receiptNumber, repairVerb, type SessionFlag } from './queue-options.js';
import { printable } from '../output/text.js';

export function addEditCommand(queue: Command, cli: Cli): void {
  repairVerb(queue, 'edit', "Change an event's fields in $VISUAL or $EDITOR. The queue is locked meanwhile")
    .argument('<receipt>', 'its receipt number', receiptNumber)
    .addHelpText('after', examples('waybill queue edit billing 17'))
    .action(async (id: string, receipt: bigint, { session }: SessionFlag) => {
      const replaced = await edit(cli, id, receipt, session ?? (await lockQueue(cli, id)));
      const sentence = replaced ? `Replaced the event ${receipt}.` : 'Nothing was changed.';
      await cli.out.result(sentence, { replaced: Number(replaced), receipt });
    });
}

async function edit(cli: Cli, queue: string, receipt: bigint, session: string): Promise<boolean> {
  const { queued, held } = await eventAt(cli, queue, receipt);
  if (held) {
    const cure = 'Hold the lock with "waybill queue lock" until it is given back, or disconnect the consumer';
    throw new WaybillError('EVENT_HELD', `A consumer holds the event ${receipt}, unacknowledged. ${cure}.`);
  }
  const { type, revision, body } = queued!.event!;
  const schema = await new Schemas(cli).of(type, revision);
  const text = `${editableJson(body.value ?? {})
    .split('\n')
    .map(printable)
    .join('\n')}\n`;
  const path = join(await mkdtemp(join(tmpdir(), 'waybill-edit-')), `event-${receipt}.json`);
  await writeFile(path, text, { mode: 0o600 });
  let kept = false;
  try {
    const event = await editUntilValid(cli, path, text, schema);
    if (!event) return false;
    const queues = cli.service(QueueService);
    // If the lock was broken, someone else may have repaired the event since it was read.
    await queues.getBrowser({ session, queue });
    await queues.replaceEvents({ session, queue, replacements: [{ receipt, event }] });
    return true;
  } catch (cause) {
    const { reason, message, metadata } = WaybillError.from(cause);
    kept = (await readFile(path, 'utf8').catch(() => text)) !== text;
    throw new WaybillError(reason, kept ? `${message}\nYour text is kept in ${path}.` : message, metadata, { cause });
  } finally {
    if (!kept) await rm(dirname(path), { recursive: true, force: true });
  }
}

/** Undefined if the text is as it was. On a terminal a mistake can be mended, until the file is left untouched. */
async function editUntilValid(
  cli: Cli,
  path: string,
  original: string,
  schema: Schema,
): Promise<PayloadEvent | undefined> {
  for (let before = original; ;) {
    await runEditor(cli, path);
    const text = await readFile(path, 'utf8');
    if (text === original) return undefined;
    try {
      return await soleEventIn(cli, path, schema);
    } catch (error) {
      if (!cli.io.stdin.isTTY || text === before || !hasReason(error, 'INVALID_EVENT')) throw error;
      cli.note(error.message);
      await cli.confirm('Edit it again?');
      before = text;
    }
  }
}

/** The setting is a shell command, as it is for git, so it can have flags. The path is passed apart from it. */
async function runEditor({ io: { env } }: Cli, path: string): Promise<void> {
  const editor = env.VISUAL || env.EDITOR || 'vi';
  // Ctrl-C reaches this program and the shell too, but it is for the editor to say what it means.
  const ignore = (): void => undefined;
  process.on('SIGINT', ignore);
  const child = spawn('/bin/sh', ['-c', `trap : INT; ${editor} "$1"`, 'sh', path], { stdio: 'inherit' });
  const exited = once(child, 'exit').finally(() => process.off('SIGINT', ignore));
  const [status, signal] = (await exited) as [number | null, string | null];
  if (status === 0) return;
  throw new WaybillError(
    'CANCELLED',
    `The editor ${quote(editor)} failed (${status ?? signal}), so nothing was changed.`,
  );
}
