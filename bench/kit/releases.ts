import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';

/** One version of Waybill: a folder with its sources, its dependencies and its dist/. */
export interface Build {
  name: string;
  root: string;
}

export interface Release extends Build {
  commit: string;
}

/** The commit of each release that today's code must work with. */
const COMMITS = {
  '0.1.0': 'dd341712903b1ebf8ffe700a2acbfdc80cb5f159',
};

const CACHE = process.env.WAYBILL_TOOLS ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'waybill');

export const RELEASES: Release[] = Object.entries(COMMITS).map(([name, commit]) => ({
  name,
  commit,
  root: join(CACHE, `release-${name}-${commit.slice(0, 12)}`),
}));

/** One release in particular. */
export function release(name: keyof typeof COMMITS): Release {
  return RELEASES.find((candidate) => candidate.name === name)!;
}

/** Builds a release from the history of a checkout, unless it is in the cache. */
export function buildRelease({ name, commit, root }: Release, checkout: string): void {
  if (existsSync(root)) return;
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: checkout }).status !== 0) {
    throw new Error(
      `Release ${name} is built from commit ${commit}, which git cannot find here. ` +
        'In a shallow clone, run "git fetch --unshallow".',
    );
  }
  console.error(`Building release ${name} into ${root}`);
  mkdirSync(dirname(root), { recursive: true });
  // The folder gets its name last, so a build that was cut short is never taken for a whole one.
  const draft = mkdtempSync(`${root}-draft-`);
  const run = (program: string, args: string[], cwd = draft): unknown =>
    execFileSync(program, args, { cwd, stdio: 'inherit' });
  try {
    run('git', ['archive', '--output', join(draft, 'source.tar'), commit], checkout);
    run('tar', ['-xf', 'source.tar']);
    run('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund']);
    run(process.execPath, ['scripts/build.js']);
    // Another checkout may have finished the same build meanwhile.
    if (!existsSync(root)) renameSync(draft, root);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
