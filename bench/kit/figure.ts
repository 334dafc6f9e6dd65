export type Target = { atLeast: number } | { atMost: number };

export interface Figure {
  name: string;
  unit: string;
  median: number;
  /** One for each round. */
  samples: number[];
  target?: Target;
  met?: boolean;
}

/** What a run saves, and what the chart is drawn from. */
export interface Results {
  time: string;
  machine: string;
  scale: number;
  scenarios: Record<string, Figure[]>;
}

/** The nearest-rank percentile, so always a value that was measured. */
export function percentile(samples: readonly number[], percent: number): number {
  return samples.toSorted((a, b) => a - b)[Math.max(0, Math.ceil((samples.length * percent) / 100) - 1)];
}

export function median(samples: readonly number[]): number {
  return percentile(samples, 50);
}

/** Round by round, so that a slow moment of the machine weighs on both sides. */
export function ratios(numerators: readonly number[], denominators: readonly number[]): number[] {
  return numerators.map((value, round) => value / denominators[round]);
}

export function figureOf(name: string, unit: string, samples: number[], target?: Target): Figure {
  const middle = median(samples);
  const met = target && ('atLeast' in target ? middle >= target.atLeast : middle <= target.atMost);
  return { name, unit, median: middle, samples, target, met };
}

export function formatNumber(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function formatFigure({ name, unit, median, samples, target, met }: Figure): string {
  const range =
    samples.length > 1 ? `${formatNumber(Math.min(...samples))} to ${formatNumber(Math.max(...samples))}` : '';
  const line = `  ${name.padEnd(48)} ${formatNumber(median).padStart(10)} ${unit.padEnd(13)} ${range.padEnd(23)}`;
  if (!target) return line.trimEnd();
  const bound =
    'atLeast' in target ? `at least ${formatNumber(target.atLeast)}` : `at most ${formatNumber(target.atMost)}`;
  return `${line} target ${bound}: ${met ? 'met' : 'MISSED'}`;
}
