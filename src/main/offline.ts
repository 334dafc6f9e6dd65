import type { Cli } from '../cli/cli.js';
import { counted } from '../cli/output/text.js';
import { systemClock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import type { OfflineJob } from '../server/backup/new-storage.js';
import { restore } from '../server/backup/restore.js';
import { checkData } from '../server/check/check.js';
import type { Finding } from '../server/check/findings.js';
import { isPostgresUrl, parseDatabaseUrl } from '../store/postgres/url.js';

const SHOWN_RANGES = 20;

interface LocationFlags {
  readonly data?: string;
  readonly store?: string;
}

export interface RestoreFlags extends LocationFlags {
  readonly dryRun?: boolean;
}

export interface CheckFlags extends LocationFlags {
  readonly salvage?: string;
}

export async function runRestore(file: string, flags: RestoreFlags, cli: Cli): Promise<void> {
  const location = flags.dryRun ? undefined : locationOf(flags);
  const progress = cli.progress(flags.dryRun ? 'Checking' : 'Restoring', 0, 'bytes');
  const onProgress = (bytes: number, total: number): void => progress.update(bytes, total);
  const { header, createTime, brokers } = await restore(file, location, { ...jobOf(cli), onProgress });
  progress.stop();
  const { configOnly, version, omissions } = header;
  const what = `${configOnly ? 'the configuration of ' : ''}${counted(brokers.length, 'Broker')}`;
  const lines = [
    `${flags.dryRun ? 'The file is whole. It has' : 'Restored'} ${what}, as of ${createTime.toISOString()}.`,
  ];
  if (omissions.length > 0) {
    lines.push('The ACLs are as they were, but a backup holds no secrets. The server also needs:');
    lines.push(...omissions.map((omission) => `  ${omission}`));
  }
  await cli.out.result(lines.join('\n'), { createTime, version, configOnly, brokers, omissions });
}

export async function runCheck(flags: CheckFlags, cli: Cli): Promise<void> {
  const { salvage } = flags;
  if (salvage === '') throw new WaybillError('INVALID_ARGUMENT', '--salvage cannot be empty.');
  const shownTarget = salvage && isPostgresUrl(salvage) ? parseDatabaseUrl(salvage).location : salvage;
  const progress = cli.progress(salvage ? 'Salvaging' : 'Checking', 0, 'bytes');
  const job = { ...jobOf(cli), onProgress: (bytes: number) => progress.update(bytes) };
  const { findings, brokers, events } = await checkData(locationOf(flags), salvage, job);
  progress.stop();
  // Set before anything is printed, so that it holds even if nobody reads on.
  if (findings.length > 0 && !salvage) cli.exitCode = 1;
  for (const finding of findings) await cli.out.result(findingText(finding), finding);

  const sound = `${counted(brokers, 'Broker')} with ${counted(events, 'queued event')}`;
  const lines = [
    findings.length === 0 ? `No damage found: ${sound}.` : `Found ${counted(findings.length, 'fault')}.`,
    ...(shownTarget ? [`Wrote ${sound} to ${quote(shownTarget)}.`] : []),
    ...(cli.exitCode ? [`Restore a backup, or add --salvage DIR to save ${sound}.`] : []),
  ];
  await cli.out.result(lines.join('\n'), { faults: findings.length, brokers, events });
}

function findingText({ store, broker, text, receipts = [] }: Finding): string {
  const shown = receipts.slice(0, SHOWN_RANGES).map(([first, last]) => (first === last ? first : `${first}-${last}`));
  const more = receipts.length > shown.length ? ', and more that --json lists' : '';
  const list = shown.length > 0 ? `\n  receipts ${shown.join(', ')}${more}` : '';
  return `${store}${broker === undefined ? '' : ` (${quote(broker)})`}: ${text}${list}`;
}

/** There is no default, so that a command for a bad day never picks a place by itself. */
function locationOf({ data, store }: LocationFlags): string {
  if (store !== undefined) parseDatabaseUrl(store);
  const location = store ?? data;
  if (location) return location;
  throw new WaybillError('INVALID_ARGUMENT', 'Say where the data is, with --data DIR or --store URL.');
}

function jobOf(cli: Cli): OfflineJob {
  const warn = (_code: string, text: string): void => cli.note(`warning: ${text}`);
  const interruption = cli.interruption();
  const controller = new AbortController();
  const cancel = (): void => controller.abort(new WaybillError('CANCELLED', 'Interrupted. Nothing was written.'));
  if (interruption.aborted) cancel();
  interruption.addEventListener('abort', cancel);
  return { clock: systemClock, log: { info: () => undefined, warning: warn, alert: warn }, signal: controller.signal };
}
