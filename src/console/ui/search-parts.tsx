import type { ComponentChildren, VNode } from 'preact';
import { counted, momentOfMs } from '../format.js';
import { linkHere, useRoute } from '../route.js';
import type { Found } from '../search.js';

/** A search is not repeated unasked, so it says when it ran, and what it could not look into. */
export function SearchNote(props: { found: Found<unknown>; readMs?: number; children?: ComponentChildren }): VNode {
  const {
    found: { examined, unfit },
    readMs,
    children,
  } = props;
  return (
    <div class="stack search-note">
      <p class="muted">
        Searched {counted(examined, 'event')} at {momentOfMs(readMs!)}.
      </p>
      <Unfit count={unfit} />
      {children}
    </div>
  );
}

export function Unfit({ count }: { count: bigint }): VNode | null {
  if (count === 0n) return null;
  return (
    <p class="notice warn">
      {counted(count, 'event')} could not be searched, since the filter does not fit their type or its older revision.
    </p>
  );
}

/** Turns the pages of a list that the server pages. The address keeps the token as `from`. */
export function TokenPager({ next, first, further }: { next: string; first: string; further: string }): VNode | null {
  const { from } = useRoute().query;
  if (!from && !next) return null;
  const turn = (label: string, token?: string): VNode => (
    <a class="button" href={linkHere({ from: token, page: undefined })}>
      {label}
    </a>
  );
  return (
    <footer class="pager">
      <span />
      {from && turn(first)}
      {next && turn(further, next)}
    </footer>
  );
}
