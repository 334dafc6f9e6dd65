import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmdirSync, rmSync, statfsSync } from 'node:fs';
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
  const freeMebibytes = () => {
    const { bavail, bsize } = statfsSync(root);
    return (bavail * bsize) / 2 ** 20;
  };
  return {
    freeMebibytes,
    /** Takes all but so much of the free space. */
    leave: (rest: number) => appendFileSync(filler, Buffer.alloc(Math.floor(freeMebibytes() - rest) * 2 ** 20)),
    /** Samples the free space until the test ends. The result tells the least that was seen, in MiB. */
    watch() {
      let least = Infinity;
      const timer = setInterval(() => (least = Math.min(least, freeMebibytes())), 2);
      onTestFinished(() => clearInterval(timer));
      return () => least;
    },
    folder: join(root, 'data'),
    /** Takes all the free space, as another program might. */
    fill: () => expect(() => appendFileSync(filler, Buffer.alloc(mebibytes * 2 ** 20))).toThrow('ENOSPC'),
    free: () => rmSync(filler),
  };
}
