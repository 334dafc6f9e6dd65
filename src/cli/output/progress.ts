import cliProgress from 'cli-progress';
import type { Writable } from 'node:stream';
import { formatSize, printable } from './text.js';

export interface Progress {
  update(done: number, total?: number): void;
  /** Clears the bar. Call it before printing a result. */
  stop(): void;
}

/** A bar on a terminal, and nothing elsewhere. With a total of zero it only counts. */
export function startProgress(stream: Writable, label: string, total: number, unit: string): Progress {
  const amount = (value: number): string => (unit === 'bytes' ? formatSize(value) : value.toLocaleString('en-US'));
  const suffix = unit === 'bytes' ? '' : ` ${unit}`;
  const bar = new cliProgress.SingleBar({
    stream,
    clearOnComplete: true,
    linewrap: true,
    barsize: 30,
    format: (options, state) => {
      if (state.total === 0) return `${printable(label)} ${amount(state.value)}${suffix}`;
      const drawn = cliProgress.Format.BarFormat(state.progress, options);
      return `${printable(label)} [${drawn}] ${amount(state.value)} of ${amount(state.total)}${suffix}`;
    },
  });
  bar.start(total, 0);
  return {
    update(done, newTotal) {
      if (newTotal !== undefined) bar.setTotal(newTotal);
      bar.update(done);
    },
    stop: () => bar.stop(),
  };
}
