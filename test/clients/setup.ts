import type { TestProject } from 'vitest/node';
import { startPostgres } from '../../bench/systems/postgres.js';
import { LANGUAGES } from './languages.js';

/** Builds side by side, since a first run spends much of its time on downloads. The failover needs a database. */
export default async function setup({ provide }: TestProject) {
  const builds = await Promise.allSettled(LANGUAGES.map((language) => language.build()));
  const failure = builds.find((build) => build.status === 'rejected');
  if (failure) throw failure.reason;
  const { url, stop } = await startPostgres();
  provide('database', url);
  return stop;
}
