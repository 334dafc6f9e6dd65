import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Figure, figureOf, type Target } from './figure.js';

/** One question that the benchmark answers. scenarios.ts lists them. */
export interface Scenario {
  /** What `--only` calls it. */
  name: string;
  title: string;
  /** Whether it runs only when `--only` names it. */
  optional?: boolean;
  run(bench: Bench): Promise<void>;
}

export interface Settings {
  /** Multiplies every count and duration. */
  scale: number;
  /** Whether Redis is the only peer. */
  quick: boolean;
  /** Where all servers keep their data, so that they share a disk. */
  folder: string;
}

/** What a scenario runs with. Whatever it starts through this is ended when the scenario is. */
export class Bench {
  readonly figures: Figure[] = [];
  /** By how much each sync is slowed in the servers that are started from now on. */
  syncDelayMs = 0;
  private readonly cleanups: (() => unknown)[] = [];

  constructor(
    readonly settings: Settings,
    private readonly onFigure: (figure: Figure) => void,
  ) {}

  /** A count or a time in milliseconds, at the scale of this run. */
  scaled(full: number): number {
    return Math.max(1, Math.round(full * this.settings.scale));
  }

  /** A new, empty folder. */
  folder(): string {
    const folder = mkdtempSync(join(this.settings.folder, 'data-'));
    this.defer(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
    return folder;
  }

  /** Runs when the scenario ends, however it ends. The last one added runs first. */
  defer(cleanup: () => unknown): void {
    this.cleanups.push(cleanup);
  }

  /** Prints and saves a figure: one measurement, or the median and range of several. */
  report(name: string, unit: string, samples: number | number[], target?: Target): void {
    const figure = figureOf(name, unit, [samples].flat(), target);
    this.figures.push(figure);
    this.onFigure(figure);
  }

  async close(): Promise<void> {
    const failures: unknown[] = [];
    for (const cleanup of this.cleanups.splice(0).reverse()) {
      try {
        await cleanup();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}
