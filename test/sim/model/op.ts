/** A stretch of virtual time. */
export interface Span {
  start: number;
  end: number;
}

/** `refused`: it took no effect. `unknown`: it may have. */
export type Outcome = 'confirmed' | 'refused' | 'unknown';

/** Something that a program asked for. If it took effect, it did so at one moment within its span. */
export class Op implements Span {
  end = Infinity;
  outcome: Outcome = 'unknown';
  /** The reason of the error, if it failed. */
  reason = '';

  constructor(
    readonly what: string,
    public start: number,
  ) {}

  get confirmed(): boolean {
    return this.outcome === 'confirmed';
  }

  get refused(): boolean {
    return this.outcome === 'refused';
  }

  /** Whether it may have taken effect between two times. */
  mayAct(from = 0, to = Infinity): boolean {
    return !this.refused && overlaps(this, from, to);
  }

  /** Whether it had surely taken effect by a time. */
  doneBy(time: number): boolean {
    return this.confirmed && this.end < time;
  }

  /** Its effect on another Broker, which may come at any later time, or never. */
  echo(): Op {
    const echo = new Op(this.what, this.start);
    return Object.defineProperty(echo, 'outcome', { get: () => (this.refused ? 'refused' : 'unknown') });
  }
}

export function overlaps({ start, end }: Span, from: number, to = Infinity): boolean {
  return start <= to && end >= from;
}

export function anyMayAct(ops: readonly Op[], from = 0, to = Infinity): boolean {
  return ops.some((op) => op.mayAct(from, to));
}
