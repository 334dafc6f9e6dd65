import { History } from '../model/history.js';
import { Op } from '../model/op.js';
import type { Plan } from '../plan.js';
import type { Dice } from './dice.js';
import { Journal } from './journal.js';
import { Loop } from './loop.js';
import { Network } from './network.js';
import { Node } from './node.js';
import { Process } from './process.js';

/** The host on which all programs run. */
export const PROGRAMS = 'programs';

/** A documented rule that a run has broken. */
export interface Violation {
  readonly rule: string;
  readonly text: string;
  /** When it showed. */
  readonly at: number;
}

/** All that one run consists of. */
export class World {
  readonly loop = new Loop();
  readonly journal = new Journal(this.loop);
  readonly history: History;
  readonly network: Network;
  readonly nodes: readonly Node[];
  readonly programs: Process;
  readonly violations: Violation[] = [];
  /** Whether faults are being injected. */
  stormy = false;
  over = false;
  /** How many operations have been started. */
  operations = 0;

  constructor(
    readonly plan: Plan,
    readonly dice: Dice,
  ) {
    const networkDice = dice.fork('network');
    this.history = new History(plan.site);
    this.network = new Network(this.loop, networkDice, {
      latencyMs: plan.latencyMs,
      onReply: (reply) => this.journal.absorb(reply),
      losesReply: (path, host) => {
        const lost = this.stormy && networkDice.chance(plan.rates.lostReply);
        if (lost)
          this.fault('a lost reply', `${host} loses a reply to ${path.split('/')[2]}, and its connection`, 1000);
        return lost;
      },
    });
    this.nodes = this.history.brokers.map((broker) => new Node(this, broker));
    this.programs = new Process(this.network, { name: PROGRAMS, clockOffsetMs: 0 }, dice.fork(PROGRAMS), plan.hurry);
  }

  /** Notes that a program asks something of a node. */
  begin(node: Node, what: string): Op {
    this.journal.note(`${node.name}: ${what}`);
    return new Op(what, this.loop.stamp());
  }

  fault(kind: string, text: string, lastsMs: number): void {
    this.journal.fault(kind, text);
    this.history.faults.push({ start: this.loop.stamp(), end: this.loop.now + lastsMs });
  }

  fail(rule: string, text: string, at = this.loop.now): void {
    this.violations.push({ rule, text, at });
  }

  /** For a violation after which the run cannot go on. */
  abort(rule: string, text: string): Promise<never> {
    this.fail(rule, text);
    this.over = true;
    return new Promise(() => {});
  }

  /** Resolves once no call that has been made so far can still change a node. */
  async settled(node: Node): Promise<void> {
    await this.network.served(node.name);
    // The outcome of an unknown commit shows only when the Broker is open again.
    while (node.broker.stops.at(-1)?.end === Infinity) await this.loop.sleep(50);
  }
}
