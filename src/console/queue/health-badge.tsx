import type { VNode } from 'preact';
import type { Health } from '../flow.js';
import { Badge, type Tone } from '../ui/layout.js';

export const HEALTH_TONES: Readonly<Record<Health, Tone>> = {
  Stalled: 'bad',
  Growing: 'warn',
  'Dead letters': 'info',
  Flowing: 'good',
  Waiting: 'plain',
  Idle: 'plain',
};

export function HealthBadge({ health }: { health: Health }): VNode {
  return <Badge tone={HEALTH_TONES[health]}>{health}</Badge>;
}
