/** Every item of a List RPC: `paged((pageToken) => clients.listClients({ pageToken }), (page) => page.clients)`. */
export async function* paged<Page extends { nextPageToken: string }, Item>(
  fetch: (pageToken: string) => Promise<Page>,
  itemsOf: (page: Page) => Item[],
): AsyncGenerator<Item, void> {
  let token = '';
  do {
    const page = await fetch(token);
    yield* itemsOf(page);
    token = page.nextPageToken;
  } while (token !== '');
}
