import { fileURLToPath } from 'node:url';
import { type Build, RELEASES } from '../../bench/kit/releases.js';

export { type Build, type Release, release, RELEASES } from '../../bench/kit/releases.js';

export const TODAY: Build = { name: 'today', root: fileURLToPath(new URL('../..', import.meta.url)) };

/** Each release with today's build, in both orders. */
export const PAIRS: { first: Build; second: Build }[] = RELEASES.flatMap((old) => [
  { first: old, second: TODAY },
  { first: TODAY, second: old },
]);
