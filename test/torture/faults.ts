import type { Run } from './run.js';
import type { Member, Site } from './site.js';

export const SERVER_FAULTS = ['kill', 'freeze'] as const;
export const LINK_FAULTS = [
  'cut one way',
  'cut both ways',
  'stall requests',
  'stall replies',
  'stall both ways',
] as const;

/** Returns a step that kills or freezes one of the site's own servers, and brings it back. */
export function serverFaults(run: Run, { members }: Site) {
  const dice = run.dice('server faults');
  const [faults, victims] = [dice.deal(SERVER_FAULTS), dice.deal(members)];
  return async () => {
    await run.pause(dice.between(200, 1500));
    const [fault, victim] = [faults.next().value, victims.next().value];
    const { child } = victim.server.program;
    run.note(`${fault} ${victim.name}`);
    if (!child.kill(fault === 'kill' ? 'SIGKILL' : 'SIGSTOP')) throw new Error(`${victim.name} ended by itself.`);
    run.count(fault);
    await run.pause(dice.between(100, fault === 'kill' ? 1000 : 3000));
    if (fault === 'kill') await restart(run, victim);
    else child.kill('SIGCONT');
    run.note(`${victim.name} is back`);
  };
}

async function restart(run: Run, { name, server }: Member) {
  const { stderr } = await server.program.exited;
  run.note(`log of ${name}:\n${stderr}`);
  await server.restart();
}

/** Returns a step that breaks one link and mends it. */
export function linkFaults(run: Run, { links }: Site) {
  const dice = run.dice('link faults');
  const [faults, victims] = [dice.deal(LINK_FAULTS), dice.deal(links)];
  return async () => {
    await run.pause(dice.between(100, 700));
    const [fault, link] = [faults.next().value, victims.next().value];
    const ways = fault.endsWith('both ways') ? link : [dice.pick(link)];
    run.note(`${fault}: ${ways.map(({ name }) => name).join(', ')}`);
    for (const { proxy } of ways) {
      if (fault === 'stall both ways') proxy.stall('requests', 'replies');
      else if (fault === 'stall requests') proxy.stall('requests');
      else if (fault === 'stall replies') proxy.stall('replies');
      else proxy.sever();
    }
    run.count(fault);
    await run.pause(dice.between(200, 3000));
    // What a stall has held back either arrives late or never.
    const drop = dice.pick([true, false]);
    for (const { proxy } of ways) {
      if (drop) proxy.sever();
      proxy.mend();
    }
    run.note(drop ? 'the link is reset' : 'the link is mended');
  };
}
