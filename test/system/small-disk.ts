import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';

/** Mounts a tmpfs until the test ends, which needs root. */
export function smallDisk(mebibytes: number) {
  const root = mkdtempSync(join(tmpdir(), 'waybill-disk-'));
  const filler = join(root, 'filler');
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${mebibytes}m`, 'tmpfs', root]);
  onTestFinished(() => {
    execFileSync('umount', ['--lazy', root]);
    rmdirSync(root);
  });
  return {
    folder: join(root, 'data'),
    /** Takes all the free space, as another program might. */
    fill: () => expect(() => appendFileSync(filler, Buffer.alloc(mebibytes * 2 ** 20))).toThrow('ENOSPC'),
    free: () => rmSync(filler),
  };
}
