import type { Op } from './op.js';

export interface Setting<Value> {
  readonly value: Value;
  readonly op: Op;
}

/** A value that overlapping calls set. It says what the value can have been, given what their callers were told. */
export class Register<Value> {
  private readonly settings: Setting<Value>[] = [];

  /** @param replicated Whether Brokers merge their settings, so that an older one may hold somewhere, or come back. */
  constructor(private readonly replicated = false) {}

  /** The value that was last asked for, and not refused. */
  get latest(): Value | undefined {
    return this.settings.findLast(({ op }) => !op.refused)?.value;
  }

  set(value: Value, op: Op): void {
    this.settings.push({ value, op });
  }

  /** The settings that may have been in force at some moment between two times. */
  possible(from: number, to: number): Setting<Value>[] {
    let supersededBefore = -Infinity;
    for (const { op } of this.replicated ? [] : this.settings) {
      if (op.doneBy(from)) supersededBefore = Math.max(supersededBefore, op.start);
    }
    return this.settings.filter(({ op }) => op.mayAct(supersededBefore, to));
  }

  /** Whether something was surely true of it all the time. */
  always(from: number, to: number, test: (value: Value) => unknown): boolean {
    const possible = this.possible(from, to);
    return possible.length > 0 && possible.every(({ value }) => test(value));
  }

  /** Whether something may have been true of it at some moment. */
  ever(from: number, to: number, test: (value: Value) => unknown): boolean {
    return this.possible(from, to).some(({ value }) => test(value));
  }

  /** The calls that asked for some values, refused ones too. */
  calls(test: (value: Value) => unknown = () => true): Op[] {
    return this.settings.filter(({ value }) => test(value)).map(({ op }) => op);
  }
}
