import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Release, RELEASES, TODAY } from './releases.js';

/** Builds each release that is not in the cache yet. */
export default function buildReleases() {
  for (const release of RELEASES) if (!existsSync(release.root)) build(release);
}

function build({ name, commit, root }: Release) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: TODAY.root }).status !== 0) {
    throw new Error(
      `Release ${name} is built from commit ${commit}, which git cannot find here. ` +
        'In a shallow clone, run "git fetch --unshallow".',
    );
  }
  console.error(`Building release ${name} into ${root}`);
  mkdirSync(dirname(root), { recursive: true });
  // The folder gets its name last, so a build that was cut short is never taken for a whole one.
  const draft = mkdtempSync(`${root}-draft-`);
  const run = (program: string, args: string[], cwd = draft) => execFileSync(program, args, { cwd, stdio: 'inherit' });
  try {
    run('git', ['archive', '--output', join(draft, 'source.tar'), commit], TODAY.root);
    run('tar', ['-xf', 'source.tar']);
    run('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund']);
    run(process.execPath, ['scripts/build.js']);
    // Another checkout may have finished the same build meanwhile.
    if (!existsSync(root)) renameSync(draft, root);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
