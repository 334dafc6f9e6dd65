import { constants, type NodeGCPerformanceDetail, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { MiB } from '../base/limits.js';

const ROOM_BYTES = 144 * MiB;
const LEAST_GROWTH_PERCENT = 50;

/**
 * Lets the heap grow to a fixed size, or by half, between full collections. V8 would allow it a multiple of its size, and counts new
 * buffers as growth. So a busy server's small heap would be collected several times a second, at a fifth of its processor
 * time, and a large one could reach four times what it holds.
 */
export function keepHeapHeadroom(): void {
  const adjust = (): void => {
    const percent = Math.round(100 * (ROOM_BYTES / getHeapStatistics().used_heap_size - 1));
    setFlagsFromString(`--heap-growing-percent=${Math.max(percent, LEAST_GROWTH_PERCENT)}`);
  };
  adjust();
  new PerformanceObserver((list) => {
    const kinds = list.getEntries().map((entry) => (entry as { detail?: NodeGCPerformanceDetail }).detail?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) adjust();
  }).observe({ type: 'gc' });
}
