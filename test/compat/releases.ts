import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** One version of Waybill: a folder with its sources, its dependencies and its dist/. */
export interface Build {
  name: string;
  root: string;
}

export interface Release extends Build {
  commit: string;
}

/** The commit of each release that today's code must work with. Every test of this suite runs for each. */
const COMMITS = {
  '0.1.0': 'dd341712903b1ebf8ffe700a2acbfdc80cb5f159',
};

const CACHE = process.env.WAYBILL_TOOLS ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'waybill');

export const TODAY: Build = { name: 'today', root: fileURLToPath(new URL('../..', import.meta.url)) };

export const RELEASES: Release[] = Object.entries(COMMITS).map(([name, commit]) => ({
  name,
  commit,
  root: join(CACHE, `release-${name}-${commit.slice(0, 12)}`),
}));

/** For a test of one release in particular, such as of a feature that it lacks. */
export function release(name: keyof typeof COMMITS): Release {
  return RELEASES.find((candidate) => candidate.name === name)!;
}

/** Each release with today's build, in both orders. */
export const PAIRS: { first: Build; second: Build }[] = RELEASES.flatMap((old) => [
  { first: old, second: TODAY },
  { first: TODAY, second: old },
]);
