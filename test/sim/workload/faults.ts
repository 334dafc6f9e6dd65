import type { Plan } from '../plan.js';
import type { Dice } from '../world/dice.js';
import type { Route } from '../world/network.js';
import type { Node } from '../world/node.js';
import { PROGRAMS, type World } from '../world/world.js';

/** A fault that strikes a node at some moment. Those of single commits, replies and calls are the plan's `rates`. */
export interface Fault {
  readonly weight: number;
  readonly always?: boolean;
  fits?(plan: Plan): boolean;
  strike(world: World, node: Node, dice: Dice): void;
}

export const crash: Fault = {
  weight: 2,
  strike(world, node, dice) {
    if (!node.running) return;
    const how = dice.pick(['kill', 'power cut'] as const);
    world.fault('a crash', `a ${how} stops ${node.name}`, 0);
    node.crash(how);
    void (dice.chance(0.3) ? node.checkStore() : Promise.resolve()).then(() => startLater(world, node, dice));
  },
};

export const restart: Fault = {
  weight: 1,
  strike(world, node, dice) {
    if (node.state !== 'up') return;
    world.fault('a restart', `${node.name} is asked to stop`, 0);
    void node.stop().then(() => startLater(world, node, dice));
  },
};

const clockStep: Fault = {
  weight: 0.7,
  strike(world, node, dice) {
    const ms = Math.round(dice.scale(100, 3_600_000)) * dice.pick([-1, 1]);
    world.fault('a clock step', `the clock of ${node.name} steps by ${ms} ms`, 0);
    node.clockOffsetMs += ms;
    world.history.clockErrorMs += Math.abs(ms);
  },
};

function diskFault(weight: number, kind: string, fault: keyof Node['until']): Fault {
  return {
    weight,
    strike(world, node, dice) {
      const ms = Math.round(dice.scale(100, 2500));
      world.fault(kind, `${node.name} has ${kind} for ${ms} ms`, ms + 1000);
      node.until[fault] = Math.max(node.until[fault], world.loop.now + ms);
    },
  };
}

/** A fault between the node and another host: a peer if it has one, and sometimes the programs. */
function linkFault(weight: number, kind: string, fault: keyof Route, { oneWay = false, lasting = false } = {}): Fault {
  return {
    weight,
    strike(world, node, dice) {
      const { network, nodes, loop } = world;
      const peers = nodes.filter((other) => other !== node).map(({ name }) => name);
      const other = lasting || (peers.length > 0 && dice.chance(0.8)) ? dice.pick(peers) : PROGRAMS;
      const [from, to] = dice.chance(0.5) ? [node.name, other] : [other, node.name];
      const ms = Math.round(lasting ? world.plan.stormMs : dice.scale(100, other === PROGRAMS ? 3500 : 12_000));
      world.fault(kind, `${kind} from ${from} to ${to}, for ${ms} ms`, ms + 1000);
      for (const route of oneWay ? [network.route(from, to)] : [network.route(from, to), network.route(to, from)]) {
        route[fault] = Math.max(route[fault], loop.now + ms);
      }
      for (const connection of network.connectionsOf(from, to)) {
        if (fault === 'cutUntil') connection.sever(dice.scale(1, 100), dice.scale(1, 100));
        else connection.watchSilence();
      }
    },
  };
}

export const slowDisk = diskFault(0.7, 'a slow disk', 'slow');
export const lowDisk = diskFault(0.7, 'a disk that is down to its reserve', 'low');

export const FAULTS: readonly Fault[] = [
  crash,
  restart,
  clockStep,
  { ...slowDisk, always: true },
  lowDisk,
  diskFault(1, 'a full disk', 'full'),
  linkFault(2, 'a cut link', 'cutUntil'),
  linkFault(1, 'a silent link', 'silentUntil'),
  linkFault(1, 'a one-way link', 'silentUntil', { oneWay: true }),
  { ...linkFault(2, 'a partition', 'cutUntil', { lasting: true }), fits: ({ site }) => 'East' in site.territories },
  linkFault(1, 'a slow link', 'slowUntil'),
];

function startLater({ loop }: World, node: Node, dice: Dice): void {
  loop.after(dice.scale(5, 2000), () => {
    node.cold ||= dice.chance(0.1);
    void node.start();
  });
}
