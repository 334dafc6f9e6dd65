import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import type { WaybillError } from '../../src/base/errors.js';
import { LIMITS, MiB } from '../../src/base/limits.js';
import { MemoryBudget } from '../../src/base/memory-budget.js';
import { dialPeer } from '../../src/federation/link/dialling.js';
import { OutboundStream } from '../../src/federation/link/link.js';
import { PieceJoiner, splitIntoPieces } from '../../src/federation/link/pieces.js';
import { startServer } from '../support/server.js';

const piecesOf = (request: Buffer) => Array.from(splitIntoPieces(request), (piece) => Buffer.from(piece));

test('pieces join into the request that was split, one request after another', () => {
  const joiner = new PieceJoiner(new MemoryBudget());
  for (const size of [2 * MiB, 2 * MiB + 1, 5]) {
    const request = randomBytes(size);
    const results = piecesOf(request).map((piece) => joiner.add(piece));
    expect(results.pop()!.equals(request)).toBe(true);
    expect(results.filter(Boolean)).toEqual([]);
  }
});

test('a cut piece, a request between pieces, and pieces without end are refused', () => {
  const [first] = piecesOf(Buffer.alloc(2 * MiB));
  expect(() => new PieceJoiner(new MemoryBudget()).add(first.subarray(0, 100))).toThrow('in a row');
  const joiner = new PieceJoiner(new MemoryBudget());
  joiner.add(first);
  expect(() => joiner.add(Buffer.of(18, 0))).toThrow('in a row');
  expect(() => {
    for (let bytes = 0; bytes < LIMITS.frameBytes; bytes += MiB) joiner.add(first);
  }).toThrow('at most');
});

test('pieces are charged to the memory budget while they wait, and refused beyond it', () => {
  const memory = new MemoryBudget(5 * MiB);
  const joiner = new PieceJoiner(memory);
  const [first] = piecesOf(Buffer.alloc(2 * MiB));
  joiner.add(first);
  joiner.add(first);
  expect(memory.chargedBytes).toBe(4 * MiB);
  expect(() => joiner.add(first)).toThrow('--memory-budget');
  joiner.close();
  expect(memory.chargedBytes).toBe(0);
});

test('a line to a peer that has not offered to join pieces ends with the cure', async () => {
  const { address, broker } = await startServer();
  const channel = dialPeer(broker.federation.host, { addresses: [address], security: undefined });
  const error = await new Promise<WaybillError>((resolve) =>
    new OutboundStream(channel, resolve).send(Buffer.alloc(LIMITS.requestBytes + 1), () => {}),
  );
  channel.close();
  expect(error.message).toContain('Upgrade the peer');
});
