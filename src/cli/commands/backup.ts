import { createHash, randomBytes } from 'node:crypto';
import { type FileHandle, open, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { type BackupEnd, BackupService } from '../../../gen/ts/waybill/v1/backup_service_pb.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { counted, formatSize } from '../output/text.js';

interface Received {
  readonly brokers: readonly string[];
  readonly end: BackupEnd;
}

export const addBackupCommand: Commands = (program, cli) => {
  program
    .command('backup <file>')
    .description('Copy a running server, with all its Brokers, to a file')
    .option('--config-only', 'leave out events, transactions, statistics and the log')
    .addHelpText('after', examples('waybill backup monday.backup', 'waybill backup setup.backup --config-only'))
    .action(async (file: string, { configOnly = false }: { configOnly?: boolean }) => {
      const existing = await stat(file).catch(() => undefined);
      if (existing && !existing.isFile()) throw unwritable(file, 'it is not a regular file');
      if (existing) await cli.confirm(`Replace ${quote(file)}?`);
      const { brokers, end } = await writeWhole(file, (handle) => receive(cli, configOnly, handle));
      const what = `${configOnly ? 'the configuration of ' : ''}${counted(brokers.length, 'Broker')}`;
      await cli.out.result(`Wrote ${what} to ${quote(file)}: ${formatSize(end.sizeBytes)}.`, {
        file,
        brokers,
        sizeBytes: end.sizeBytes,
        sha256: end.sha256,
      });
    });
};

async function receive(cli: Cli, configOnly: boolean, handle: FileHandle): Promise<Received> {
  const progress = cli.progress('Backing up', 0, 'bytes');
  const hash = createHash('sha256');
  let brokers: string[] = [];
  let [size, estimate] = [0, 0];
  const responses = cli.service(BackupService).createBackup({ configOnly }, { signal: cli.interruption() });
  let end: BackupEnd | undefined;
  for await (const { part } of responses) {
    if (part.case === 'start') [brokers, estimate] = [part.value.brokers, Number(part.value.estimatedBytes)];
    if (part.case === 'end') end = part.value;
    if (part.case !== 'piece') continue;
    hash.update(part.value);
    await handle.writeFile(part.value);
    progress.update((size += part.value.length), estimate && Math.max(estimate, size));
  }
  progress.stop();
  if (end?.sha256 === hash.digest('hex')) return { brokers, end };
  throw new WaybillError('INVALID_BACKUP', 'The backup did not arrive whole, so no file was written. Take it again.');
}

/** The file gets its name only once all of it is on disk, so a failure leaves an older one of that name as it was. */
async function writeWhole<Result>(file: string, write: (handle: FileHandle) => Promise<Result>): Promise<Result> {
  const draft = join(dirname(file), `.${basename(file).slice(0, 50)}.${randomBytes(4).toString('hex')}.partial`);
  try {
    const handle = await open(draft, 'wx', 0o600);
    let result: Result;
    try {
      result = await write(handle);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(draft, file);
    if (process.platform === 'win32') return result;
    const folder = await open(dirname(file));
    await folder.sync().finally(() => folder.close());
    return result;
  } catch (error) {
    await rm(draft, { force: true }).catch(() => undefined);
    throw error instanceof WaybillError ? error : unwritable(file, messageOf(error).replace(/, \w+ '.*$/s, ''));
  }
}

function unwritable(file: string, fault: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `Cannot write ${quote(file)}: ${fault}.`, { file });
}
