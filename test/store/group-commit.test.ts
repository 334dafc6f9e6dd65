import { expect, test } from 'vitest';
import { WaybillError } from '../../src/base/errors.js';
import { GroupCommit } from '../../src/store/group-commit.js';
import { numberIn } from '../../src/store/keys.js';
import { put } from './records.js';

/** A writer whose nth commit fails with the nth of `failures`. */
function recordingWriter(...failures: (WaybillError | undefined)[]) {
  const batches: number[][] = [];
  const writer = new GroupCommit(async (writes) => {
    const failure = failures[batches.length];
    batches.push(writes.map((write) => numberIn((write as { key: Buffer }).key)));
    await Promise.resolve();
    if (failure) throw failure;
  });
  const write = (n: number, value?: Buffer) =>
    writer.write([put(n, value)]).then(
      () => 'ok',
      (error) => error.reason,
    );
  return { batches, writer, write };
}

test('writes that wait together share a commit, and a task keeps its place among them', async () => {
  const { batches, writer, write } = recordingWriter();
  const outcomes = await Promise.all([write(1), write(2), write(3), writer.between(() => batches.length), write(4)]);
  expect(outcomes).toEqual(['ok', 'ok', 'ok', 2, 'ok']);
  expect(batches).toEqual([[1], [2, 3], [4]]);
});

test('a full batch takes no more writes', async () => {
  const { batches, write } = recordingWriter();
  await Promise.all([1, 2, 3, 4].map((n) => write(n, Buffer.alloc(5 * 2 ** 20))));
  expect(batches).toEqual([[1], [2, 3], [4]]);
});

test('a failed commit fails only its own writes', async () => {
  const { write } = recordingWriter(new WaybillError('STORAGE_FULL', 'Full.'));
  expect(await Promise.all([write(1), write(2)])).toEqual(['STORAGE_FULL', 'ok']);
});

test('nothing is written after a commit whose outcome is unknown', async () => {
  const { batches, writer, write } = recordingWriter(new WaybillError('COMMIT_UNKNOWN', 'Unknown.'));
  expect([...(await Promise.all([write(1), write(2)])), await write(3)]).toEqual(Array(3).fill('COMMIT_UNKNOWN'));
  await writer.close();
  expect(batches).toEqual([[1]]);
});
