import { ratios, type Target } from './figure.js';
import { processorMs } from './footprint.js';
import { compare } from './rounds.js';
import type { Bench } from './scenario.js';
import { pump } from './traffic.js';

/** One way to make a unary call, and the server process that pays for it. */
export interface Call {
  readonly name: string;
  readonly pid: number;
  readonly send: (serial: number) => Promise<unknown>;
}

/** Compares the processor time of two calls, from one caller and from 16. The ratio is the first over the second. */
export async function compareCallCosts(
  bench: Bench,
  pair: readonly [Call, Call],
  ratio: { readonly name: string; readonly target: Target },
  warmUps?: number,
): Promise<void> {
  for (const callers of [1, 16]) {
    const load = callers === 1 ? 'One caller' : `${callers} callers`;
    const calls = bench.scaled(callers === 1 ? 1500 : 5000);
    const contenders = pair.map(({ name, pid, send }) => ({
      name: `${load}, ${name}`,
      async measure(): Promise<number> {
        const startMs = processorMs(pid);
        await pump(send, (sent) => sent < calls, callers);
        return (1000 * (processorMs(pid) - startMs)) / calls;
      },
    }));
    const [first, second] = await compare(bench, 'µs', contenders, 5, warmUps);
    bench.report(`${load}, ${ratio.name}`, 'times', ratios(first, second), ratio.target);
  }
}
