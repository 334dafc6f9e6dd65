import type { Run } from './simulate.js';
import type { Step } from './world/journal.js';
import type { Violation } from './world/world.js';

const LAST_STEPS = 25;

/** A failed run in words: each broken rule, and the steps that led up to the first. */
export function describeFailure({ seed, plan, violations, steps }: Run): string {
  const [first] = violations;
  const before = steps.filter(({ at }) => at <= first.at);
  const about = before.filter((step) => concerns(step, first));
  const section = (title: string, shown: readonly Step[]): string[] =>
    shown.length > 0 ? [`  ${title}:`, ...shown.slice(-LAST_STEPS).map(describeStep)] : [];
  return [
    `Seed ${seed} fails, on ${plan.site.name}.`,
    ...violations.slice(0, 5).map(({ rule, text, at }) => `  At ${timeOf(at)}, against "${rule}": ${text}`),
    ...section('The last steps that name its events', about),
    ...section('The last steps', before),
    `  All steps: npm run sim -- --seed ${seed} --trace`,
  ].join('\n');
}

export function describeStep({ at, text, fault }: Step): string {
  return `    ${timeOf(at).padStart(12)}  ${fault ? '! ' : ''}${text}`;
}

function concerns({ text }: Step, violation: Violation): boolean {
  const names = violation.text.match(/#\d+|tx-\d+/g) ?? [];
  return names.some((name) => new RegExp(`${name}\\b`).test(text));
}

function timeOf(ms: number): string {
  return `${(ms / 1000).toFixed(4)} s`;
}
