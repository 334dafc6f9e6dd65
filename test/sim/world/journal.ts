import { createHash } from 'node:crypto';
import type { Loop } from './loop.js';

export interface Step {
  readonly at: number;
  readonly text: string;
  readonly fault: boolean;
}

/** What happened in a run: in words, and as a hash over every commit and reply. */
export class Journal {
  readonly steps: Step[] = [];
  /** How many of each kind were injected. */
  readonly faults = new Map<string, number>();
  private readonly sha = createHash('sha256');

  constructor(private readonly loop: Loop) {}

  note(text: string): void {
    this.steps.push({ at: this.loop.now, text, fault: false });
  }

  fault(kind: string, text: string): void {
    this.faults.set(kind, (this.faults.get(kind) ?? 0) + 1);
    this.steps.push({ at: this.loop.now, text, fault: true });
  }

  absorb(data: Uint8Array | string): void {
    this.sha.update(data);
  }

  hash(): string {
    return this.sha.copy().digest('hex').slice(0, 16);
  }
}
