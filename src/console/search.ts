/** What one call of a search found, or all of its calls so far. */
export interface Found<Item> {
  readonly items: Item[];
  readonly examined: bigint;
  /** Events that a filter could not be asked about. */
  readonly unfit: bigint;
  /** Empty once all has been looked at. */
  readonly nextPageToken: string;
}

/** One call looks at a bounded number of things, so a search goes on until it has found `enough` or reaches the end. */
export async function search<Item>(
  step: (
    pageToken: string,
    found: number,
  ) => Promise<Partial<Found<Item>> & Pick<Found<Item>, 'items' | 'nextPageToken'>>,
  { from = '', enough, onProgress }: { from?: string; enough: number; onProgress?: (examined: bigint) => void },
): Promise<Found<Item>> {
  let all: Found<Item> = { items: [], examined: 0n, unfit: 0n, nextPageToken: from };
  do {
    onProgress?.(all.examined);
    const { items, examined = 0n, unfit = 0n, nextPageToken } = await step(all.nextPageToken, all.items.length);
    all = {
      items: [...all.items, ...items],
      examined: all.examined + examined,
      unfit: all.unfit + unfit,
      nextPageToken,
    };
  } while (all.nextPageToken && all.items.length < enough);
  return all;
}
