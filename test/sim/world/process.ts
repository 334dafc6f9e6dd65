import type { Dice } from './dice.js';
import type { Network } from './network.js';
import type { NetworkEnvironment } from './product.js';

export const EPOCH_MS = Date.UTC(2030, 0, 1);
const SOON_MS = 0.01;

export interface Machine {
  readonly name: string;
  /** How far its wall clock is ahead. */
  readonly clockOffsetMs: number;
}

/** One run of a program on a machine. Once it is dead, none of its timers fires, so its code stops where it is. */
export class Process {
  alive = true;
  readonly environment: NetworkEnvironment;

  /** @param hurry The chance that a look at the time ends the slice of a long job. */
  constructor(
    private readonly network: Network,
    machine: Machine,
    dice: Dice,
    hurry: number,
  ) {
    const { loop } = network;
    const startMs = loop.now;
    const after = (delayMs: number, action: () => void): (() => void) => this.after(Math.max(1, delayMs), action);
    let busyMs = 0;
    this.environment = {
      clock: {
        now: () => Math.floor(EPOCH_MS + loop.now + machine.clockOffsetMs),
        monotonic: () => Math.ceil(loop.now - startMs),
        precise: () => loop.now - startMs,
        after,
      },
      scheduler: {
        soon: (action) => this.after(SOON_MS, action),
        after,
        busyMs: () => (busyMs += dice.chance(hurry) ? 100 : 0),
      },
      random: {
        bytes: (count) => dice.bytes(count),
        uuid: () =>
          dice
            .bytes(16)
            .toString('hex')
            .replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
        fraction: () => dice.fraction(),
      },
      network: network.dialler(machine.name),
    };
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  private after(delayMs: number, action: () => void): () => void {
    return this.network.loop.after(delayMs, () => this.alive && action());
  }
}
