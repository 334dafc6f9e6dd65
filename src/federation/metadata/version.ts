import { create } from '@bufbuild/protobuf';
import { type Version, VersionSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';

/** The version of what a Broker had before it shared anything. Every other beats it. */
export const UNVERSIONED = create(VersionSchema);

const ORDER = ['generation', 'destroyed', 'stamp', 'author', 'mends', 'mender'] as const;

/** Whether `a` replaces `b`. The order is total, so all Brokers pick the same winner in whatever order they hear. */
export function beats(a: Version, b: Version | undefined = UNVERSIONED): boolean {
  const field = ORDER.find((name) => a[name] !== b[name]);
  return field !== undefined && a[field] > b[field];
}

/** Whether `later` was made in knowledge of all that is in `earlier`. */
export function descends(later: Version, earlier: Version): boolean {
  return Object.entries(earlier.seen).every(([who, count]) => (later.seen[who] ?? 0n) >= count);
}

/** Whether two versions have a past in common. */
export function related(a: Version, b: Version): boolean {
  return Object.keys(a.seen).some((who) => Object.hasOwn(b.seen, who));
}

/** Whether someone's edit is lost to a winner that never knew of it. */
export function overrides(winner: Version, loser: Version): boolean {
  return (winner.seen[loser.author] ?? 0n) < loser.stamp;
}

/** Whether `later` has an adjustment that `earlier` lacks. */
export function mendedSince(later: Version, earlier: Version): boolean {
  return Object.entries(later.seen).some(([who, count]) => who.startsWith('~') && count > (earlier.seen[who] ?? 0n));
}

/** The version of an edit. It beats `previous` whatever the clocks say. */
export function edited(previous: Version | undefined, author: string, nowMs: number, destroyed = false): Version {
  const { generation, stamp: last, seen } = previous ?? UNVERSIONED;
  const now = BigInt(Math.floor(nowMs));
  const stamp = now > last ? now : last + 1n;
  return create(VersionSchema, {
    generation: previous?.destroyed ? generation + 1 : generation,
    destroyed,
    stamp,
    author,
    seen: { ...seen, [author]: stamp },
  });
}

/** The version of an edit that a Broker had to adjust to `other`. It beats that edit, and loses to any later one. */
export function mended(version: Version, mender: string, other = UNVERSIONED): Version {
  const seen = { ...version.seen };
  for (const [who, count] of Object.entries(other.seen)) if (count > (seen[who] ?? 0n)) seen[who] = count;
  seen[`~${mender}`] = (seen[`~${mender}`] ?? 0n) + 1n;
  return { ...version, mends: version.mends + 1, mender, seen };
}
