import { constants, type NodeGCPerformanceDetail, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { MiB } from '../base/limits.js';

const ROOM_BYTES = 144 * MiB;
const AS_V8_CHOOSES = 0;

/**
 * Lets a small heap grow to a fixed size between full collections. V8 would allow it two or three times its own size, and
 * counts new buffers as growth. So a busy server would be collected several times a second, at a fifth of its processor time.
 */
export function keepHeapHeadroom(): void {
  const adjust = (): void => {
    const percent = Math.round(100 * (ROOM_BYTES / getHeapStatistics().used_heap_size - 1));
    setFlagsFromString(`--heap-growing-percent=${percent < 100 ? AS_V8_CHOOSES : percent}`);
  };
  adjust();
  new PerformanceObserver((list) => {
    const kinds = list.getEntries().map((entry) => (entry as { detail?: NodeGCPerformanceDetail }).detail?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) adjust();
  }).observe({ type: 'gc' });
}
