import type { CallOptions } from '@connectrpc/connect';
import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { Reason, WaybillError } from '../base/errors.js';
import { errorOf, onBroker, randomId } from './api.js';
import { reloadAll } from './loading.js';
import { shownBroker } from './route.js';
import { showToast } from './toasts.js';

/** After these, nobody knows whether the server did what it was asked. */
const UNKNOWN_OUTCOMES: readonly Reason[] = ['UNREACHABLE', 'COMMIT_UNKNOWN', 'TIMED_OUT', 'CANCELLED'];

/** The key of each change that was sent and not answered, by its title and inputs. It outlasts the dialog or page. */
const unanswered = new Map<string, string>();

export interface Attempt {
  /** For every call of the action: all go to the Broker that was on show, even if the operator turns to another. */
  readonly call: CallOptions;
  /** The same on each try until one succeeds or the inputs change, so that the server can tell a retry from a copy. */
  readonly key: string;
  /** Whether an earlier try may have taken effect. */
  readonly isRetry: boolean;
}

/** Returns what was done, in words, if the page does not show that itself. */
export type Work = (attempt: Attempt) => Promise<string | void>;

export interface Action {
  readonly running: boolean;
  /** Why the last try with the present inputs failed. */
  readonly error?: WaybillError;
  /** Whether a change was sent and never answered. It stays set until one succeeds. */
  readonly unknown: boolean;
  /**
   * Makes a change, unless this action is running already.
   *
   * @param name Says what it is, for a toast in case the operator leaves before it ends.
   * @param onDone Follows a success, unless the operator has left.
   */
  readonly run: (name: string, work: Work, onDone?: () => void) => void;
  /** The same for work that changes nothing, so that its outcome is never in doubt. */
  readonly ask: (work: Work) => void;
}

/** The one way to do what the operator asks for. `inputs` is all that the work reads: a failure is shown only with those. */
export function useAction(inputs: unknown = ''): Action {
  const given = JSON.stringify(inputs);
  const [, redraw] = useState({});
  const runner = useMemo(() => new Runner(() => redraw({})), []);
  useLayoutEffect(() => () => runner.leave(), []);
  return {
    running: runner.running,
    error: runner.failure?.inputs === given ? runner.failure.error : undefined,
    unknown: runner.unknown,
    run: (name, work, onDone) => void runner.run(given, work, name, onDone),
    ask: (work) => void runner.run(given, work),
  };
}

interface Failure {
  readonly inputs: string;
  readonly error: WaybillError;
}

/** Its state is not Preact's, which a second click can arrive too early to see. */
class Runner {
  running = false;
  failure: Failure | undefined;
  unknown = false;
  /** Names the change that is running, and its Broker. */
  private title: string | undefined;
  private left = false;
  private hideToast: (() => void) | undefined;

  constructor(private readonly redraw: () => void) {}

  async run(inputs: string, work: Work, name?: string, onDone?: () => void): Promise<void> {
    if (this.running) return;
    const broker = shownBroker();
    [this.running, this.failure, this.title] = [true, undefined, name && `${name}, on ${broker}`];
    const change = `${this.title} ${inputs}`;
    const isRetry = unanswered.has(change);
    const key = unanswered.get(change) ?? randomId();
    if (name) unanswered.set(change, key);
    this.redraw();
    try {
      const done = await work({ call: onBroker(broker), key, isRetry });
      unanswered.delete(change);
      if (name) this.unknown = false;
      if (this.left && name) showToast(`${this.title}: ${done ?? 'done.'}`);
      else if (done) showToast(done);
      if (!this.left) onDone?.();
    } catch (thrown) {
      const error = errorOf(thrown);
      const unknown = UNKNOWN_OUTCOMES.includes(error.reason);
      if (!unknown && !isRetry) unanswered.delete(change);
      this.fail({ inputs, error }, unknown || isRetry);
    }
    this.running = false;
    this.hideToast?.();
    this.redraw();
    if (name) reloadAll();
  }

  /** Its dialog or page is gone. A change cannot be called back, so toasts tell the rest. */
  leave(): void {
    this.left = true;
    if (this.running && this.title) this.hideToast = showToast(`${this.title}: still running…`, 'lasting');
  }

  private fail(failure: Failure, unknown: boolean): void {
    this.failure = failure;
    if (!this.title) return;
    this.unknown ||= unknown;
    const outcome = unknown ? 'it may or may not have taken effect' : 'it failed';
    if (this.left) showToast(`${this.title}: ${outcome}. ${failure.error.message}`, 'lasting');
  }
}
