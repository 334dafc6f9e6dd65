import { isDeepStrictEqual } from 'node:util';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import {
  RunStatus,
  type SupervisedServer,
  SupervisedServerSchema,
} from '../../gen/ts/waybill/v1/supervisor_service_pb.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isPostgresUrl, parseDatabaseUrl } from '../store/postgres/url.js';
import { timestampOrUnset } from '../base/time.js';
import { DEFAULT_TARGET } from '../transport/target.js';
import { Mutex } from '../base/mutex.js';
import { Child, type Site } from './child.js';
import type { Entry } from './file.js';
import { answerFromStorage, type LogAnswer, type LogQuestion } from './log-questions.js';

const FIRST_RETRY_MS = 1000;

/** One server in a supervisor's care. It has a process while it is wanted, and after a crash it gets another. */
export class SupervisedProcess {
  private status = RunStatus.STOPPED;
  private statusMs: number;
  private wanted = false;
  private run?: { readonly child: Child; readonly over: Promise<void>; address?: string; readyMs?: number };
  private failures = 0;
  private lastFailure = '';
  private delayMs = FIRST_RETRY_MS;
  private retry?: { readonly atMs: number; readonly cancel: () => void };
  /** Taken to launch a process or to open the data, since either needs the data to itself. */
  private readonly mutex = new Mutex();

  constructor(
    public entry: Entry,
    private readonly site: Site,
  ) {
    this.statusMs = site.clock.now();
  }

  describe(): SupervisedServer {
    const { entry, run } = this;
    const { location } = run?.child.entry ?? entry;
    return create(SupervisedServerSchema, {
      name: entry.name,
      status: this.status,
      statusTime: timestampFromMs(this.statusMs),
      address: run?.address ?? entry.flags.listen ?? DEFAULT_TARGET,
      dataLocation: isPostgresUrl(location) ? parseDatabaseUrl(location).location : location,
      autostart: entry.autostart,
      processId: run?.child.id,
      failures: BigInt(this.failures),
      lastFailure: this.lastFailure,
      retryTime: timestampOrUnset(this.retry?.atMs ?? 0),
      restartNeeded: run !== undefined && !isDeepStrictEqual(run.child.entry.flags, entry.flags),
    });
  }

  /** Resolves once the server is up, and throws if it ends first. */
  async start(): Promise<void> {
    const { failures } = this;
    this.wanted = true;
    if (this.status === RunStatus.STOPPING) await this.run?.over;
    await this.launch();
    const { run } = this;
    if (await run?.child.ready) return;
    await run?.over;
    const why = this.wanted && this.failures > failures ? this.lastFailure : 'It was stopped meanwhile.';
    throw new WaybillError('WRONG_STATE', `${this.title} did not start. ${why}`, { name: this.entry.name });
  }

  /** Resolves once it has no process. */
  async stop(): Promise<void> {
    this.wanted = false;
    this.delayMs = FIRST_RETRY_MS;
    this.cancelRetry();
    if (!this.run) return this.enter(RunStatus.STOPPED);
    if (this.status !== RunStatus.STOPPING) this.run.child.stop();
    this.enter(RunStatus.STOPPING);
    await this.run.over;
  }

  async askLog(question: LogQuestion): Promise<LogAnswer> {
    for (;;) {
      const { run } = this;
      const answer = await (run?.child.ask(question) ??
        this.mutex.run(() => (this.run ? undefined : answerFromStorage(this.entry.location, question, this.site.log))));
      if (answer) return answer;
      await run?.over;
    }
  }

  private get title(): string {
    return `The server ${quote(this.entry.name)}`;
  }

  private launch(): Promise<void> {
    return this.mutex.run(() => {
      if (this.run || !this.wanted) return;
      this.cancelRetry();
      let child: Child;
      try {
        child = new Child(this.entry, this.site);
      } catch (error) {
        return this.onEnd(`It could not be run: ${messageOf(error)}.`);
      }
      const run: SupervisedProcess['run'] = (this.run = {
        child,
        over: child.ended.then((failure) => this.onEnd(failure)),
      });
      this.enter(RunStatus.STARTING);
      void child.ready.then((address) => {
        if (!address || this.status !== RunStatus.STARTING) return;
        Object.assign(run, { address, readyMs: this.site.clock.now() });
        this.enter(RunStatus.RUNNING);
        this.site.log.info('SUPERVISED_STARTED', `${this.title} runs as process ${child.id}, on ${address}.`);
      });
    });
  }

  /** A clean stop was somebody's wish, as with `waybill server stop`, so only a failure is followed by a start. */
  private onEnd(failure: string | undefined): void {
    const { clock, log } = this.site;
    const upMs = clock.now() - (this.run?.readyMs ?? Infinity);
    const asked = this.status === RunStatus.STOPPING;
    this.run = undefined;
    if (asked || failure === undefined) {
      this.wanted &&= asked;
      this.enter(RunStatus.STOPPED);
      return log[failure ? 'warning' : 'info']('SUPERVISED_STOPPED', `${this.title} stopped. ${failure ?? ''}`.trim());
    }
    if (upMs >= LIMITS.supervisedRetryMs) this.delayMs = FIRST_RETRY_MS;
    const { delayMs } = this;
    this.delayMs = Math.min(2 * delayMs, LIMITS.supervisedRetryMs);
    this.failures++;
    this.lastFailure = failure;
    this.retry = { atMs: clock.now() + delayMs, cancel: clock.after(delayMs, () => void this.launch()) };
    this.enter(RunStatus.FAILED);
    log.alert('SUPERVISED_FAILED', `${this.title} failed, and is started again in ${delayMs / 1000} s. ${failure}`);
  }

  private cancelRetry(): void {
    this.retry?.cancel();
    this.retry = undefined;
  }

  private enter(status: RunStatus): void {
    if (status !== this.status) this.statusMs = this.site.clock.now();
    this.status = status;
  }
}
