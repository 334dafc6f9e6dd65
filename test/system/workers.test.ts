import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/index.js';
import { runCrew } from '../sim/workload/crew.js';
import { Dice } from '../sim/world/dice.js';
import { spawnServer } from '../support/process.js';
import { startRelay } from '../support/relay.js';

test('workers that throw, hang and are killed complete each key in order, and only what failed is a dead letter', async () => {
  const runs = ['1', '2', '3'].map(async (seed) => {
    const { address } = await spawnServer();
    const connection = connect(address);
    onTestFinished(() => connection.close());
    const relays = await Promise.all(Array.from({ length: 60 }, () => startRelay(Number(address.split(':')[1]))));
    const notes: string[] = [];
    const broken = await runCrew({
      dice: new Dice(seed),
      jobs: 60,
      deadlineMs: 2000,
      connection,
      sleep,
      note: (text) => notes.push(text),
      start() {
        const relay = relays.pop()!;
        const own = connect(`127.0.0.1:${relay.port}`);
        // The server sees the connection drop, and nothing that the program does afterwards.
        return { connection: own, kill: () => (relay.mend(), own.channel.close()) };
      },
    });
    return { broken, notes };
  });
  const results = await Promise.all(runs);
  expect(results.flatMap(({ broken }) => broken)).toEqual([]);
  const notes = results.flatMap((result) => result.notes).join();
  for (const mishap of ['throws', 'hangs', 'dies']) expect(notes).toContain(mishap);
});
