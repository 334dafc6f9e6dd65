import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import {
  type ChangeLock,
  ChangeService,
  GetChangeLockResponseSchema,
} from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { duration } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { cellText, formatDuration } from '../output/text.js';

const RETRY_MS = 250;
const DEFAULT_HOLD_MS = 10 * 60_000;
const WAIT = 'how long to keep trying while another holds it';

export const addLockCommands: Commands = (program, cli) => {
  const lock = noun(program, 'lock', 'The change lock, by which administrators agree to take turns');

  lock
    .command('show')
    .description('Show who holds the lock')
    .addHelpText('after', examples('waybill lock show'))
    .action(async () => {
      const response = await cli.service(ChangeService).getChangeLock({});
      const sentence = response.lock ? heldBy(response.lock) : 'The change lock is free.';
      await cli.out.result(sentence, messageJson(GetChangeLockResponseSchema, response));
    });

  lock
    .command('run <command...>')
    .description('Hold the lock while a program runs, and exit with its status')
    .option('--wait <time>', WAIT, duration, 0)
    .addHelpText('after', examples('waybill lock run --wait 1m -- ./deploy.sh production'))
    .action((command: string[], { wait }: { wait: number }) => run(cli, command, wait));

  lock
    .command('acquire')
    .description('Take the lock, and print the token that releases it')
    .option('--for <time>', 'when it ends by itself (default: 10m)', duration)
    .option('--wait <time>', WAIT, duration, 0)
    .addHelpText('after', examples('token=$(waybill lock acquire --for 30m)'))
    .action(async (options: { for?: number; wait: number }) => {
      const holdMs = options.for ?? DEFAULT_HOLD_MS;
      if (holdMs === 0) throw new WaybillError('INVALID_ARGUMENT', 'Give --for a time above zero.');
      const session = await acquire(cli, holdMs, options.wait);
      if (!cli.json)
        cli.note(`The change lock is yours for ${formatDuration(holdMs)}, or until "waybill lock release".`);
      await cli.out.result(session, { session });
    });

  lock
    .command('release <token>')
    .description('Give up the lock')
    .addHelpText('after', examples('waybill lock release "$token"'))
    .action(async (session: string) => {
      await cli.service(ChangeService).releaseChangeLock({ session });
      await cli.service(SessionService).closeSession({ session });
      await cli.out.result('Released the change lock.', { released: true });
    });
};

function heldBy({ clientId, sessionId, user, acquireTime }: ChangeLock): string {
  const holder = `session ${sessionId} of the client ${quote(clientId)}${user ? `, opened by ${quote(user)},` : ''}`;
  return `The change lock has been held by ${holder} since ${cellText(acquireTime)}.`;
}

/** Opens a session that lasts `idleMs` unless it is held, and takes the lock with it. */
async function acquire(cli: Cli, idleMs: number, waitMs: number): Promise<string> {
  const sessions = cli.service(SessionService);
  const request = { group: 'admin', appName: 'waybill lock', idleTimeout: durationFromMs(idleMs) };
  const { session } = await sessions.openSession(request);
  for (const deadline = Date.now() + waitMs; ; await setTimeout(RETRY_MS)) {
    const { acquired, lock } = await cli.service(ChangeService).acquireChangeLock({ session });
    if (acquired) return session;
    if (Date.now() < deadline) continue;
    await sessions.closeSession({ session });
    const cure = 'Wait for it with --wait, or end that session with "waybill client disconnect".';
    throw new WaybillError('LOCK_NOT_HELD', `${heldBy(lock!)} ${cure}`, { client: lock!.clientId });
  }
}

async function run(cli: Cli, [program, ...args]: string[], waitMs: number): Promise<void> {
  const sessions = cli.service(SessionService);
  const session = await acquire(cli, DEFAULT_HOLD_MS, waitMs);
  // While the stream is open the session cannot time out, and it ends at once if this process is killed.
  const hold = sessions.holdSession({ session })[Symbol.asyncIterator]();
  await hold.next();
  let held = true;
  const lose = (): void => void (held = false);
  hold.next().then(lose, lose);

  const interruption = cli.interruption();
  const child = spawn(program, args, { stdio: 'inherit', env: { ...cli.io.env, WAYBILL_SERVER: cli.target } });
  interruption.addEventListener('abort', () => child.kill());
  try {
    const [status] = (await once(child, 'exit')) as [number | null];
    cli.exitCode = status ?? 1;
  } catch (error) {
    throw new WaybillError('FILE_NOT_FOUND', `${quote(program)} could not be run: ${messageOf(error)}`);
  } finally {
    if (held) await sessions.closeSession({ session });
    else {
      cli.note('error: The change lock was lost while the program ran.');
      cli.exitCode ||= 1;
    }
  }
}
