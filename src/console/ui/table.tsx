import type { ComponentChildren, VNode } from 'preact';
import { naturalOrder, number } from '../format.js';
import { amend, narrow, useRoute, wholeNumber } from '../route.js';

/** However many rows a table has, only this many are drawn. */
export const PAGE_ROWS = 50;

export interface Column<Row> {
  readonly label: string;
  /** The label is only for screen readers. */
  readonly unlabelled?: boolean;
  readonly cell: (row: Row) => ComponentChildren;
  /** Makes the column sortable. Numbers go from the largest down, at first. */
  readonly order?: (row: Row) => string | number | bigint;
  /** Of: `number`, `minor` (left out on a narrow screen), `fill` (takes the rest, on one line), `prose` (wraps), and others in parts.css. */
  readonly style?: string;
  /** Where the whole row leads. */
  readonly link?: (row: Row) => string;
}

interface TableProps<Row> {
  rows: readonly Row[];
  columns: readonly Column<Row>[];
  keyOf: (row: Row) => string | number | bigint;
  classOf?: (row: Row) => string;
  /** Makes a row one remark across all columns. */
  noteOf?: (row: Row) => string | undefined;
  /** Where the address keeps its page. Only a second table on the same page needs to say. */
  pageKey?: string;
  /** The label of the column to sort by, unless the address has a `sort`. Unset: the rows keep their order. */
  sortBy?: string;
  empty: VNode;
}

export function Table<Row>(props: TableProps<Row>): VNode {
  const { rows, columns, keyOf, classOf, noteOf, pageKey = 'page', sortBy, empty } = props;
  const { query } = useRoute();
  const { sort = sortBy, reverse } = query;
  const wantedPage = Math.max(0, Number(wholeNumber(query[pageKey])) - 1);
  const setPage = (page: number): void => amend({ [pageKey]: page > 0 ? page + 1 : undefined });
  if (rows.length === 0) return empty;

  const sorter = sortBy ? columns.find(({ label }) => label === sort) : undefined;
  const descending = (typeof sorter?.order?.(rows[0]) !== 'string') !== Boolean(reverse);
  const ordered = sorter?.order ? sorted(rows, sorter.order, descending) : rows;
  const page = Math.min(wantedPage, Math.ceil(rows.length / PAGE_ROWS) - 1);
  const head = (column: Column<Row>): VNode => {
    const { label, order, style } = column;
    const direction = descending ? 'descending' : 'ascending';
    const onClick = (): void => narrow({ sort: label, reverse: column === sorter && !reverse ? 1 : undefined });
    return (
      <th class={style} aria-sort={column === sorter ? direction : undefined}>
        {sortBy && order ? (
          <button onClick={onClick}>{label}</button>
        ) : (
          <span class={column.unlabelled ? 'unseen' : ''}>{label}</span>
        )}
      </th>
    );
  };
  return (
    <>
      <div class="scroller" tabIndex={0}>
        <table>
          <thead>
            <tr>{columns.map(head)}</tr>
          </thead>
          <tbody>
            {ordered.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS).map((row) => (
              <tr key={String(keyOf(row))} class={classOf?.(row)}>
                {noteOf?.(row) ? (
                  <td class="note" colSpan={columns.length}>
                    {noteOf(row)}
                  </td>
                ) : (
                  columns.map((column) => cellOf(column, row))
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {rows.length > PAGE_ROWS && <Pager page={page} rows={rows.length} onTurn={setPage} />}
    </>
  );
}

function cellOf<Row>({ style, link, cell }: Column<Row>, row: Row): VNode {
  if (!link) return <td class={style}>{cell(row)}</td>;
  return (
    <td class={style}>
      <a class="row-link" href={link(row)}>
        {cell(row)}
      </a>
    </td>
  );
}

function Pager({ page, rows, onTurn }: { page: number; rows: number; onTurn: (page: number) => void }): VNode {
  const end = Math.min((page + 1) * PAGE_ROWS, rows);
  return (
    <footer class="pager">
      <span>
        {number(page * PAGE_ROWS + 1)}–{number(end)} of {number(rows)}
      </span>
      <button disabled={page === 0} onClick={() => onTurn(page - 1)}>
        Previous
      </button>
      <button disabled={end === rows} onClick={() => onTurn(page + 1)}>
        Next
      </button>
    </footer>
  );
}

function sorted<Row>(rows: readonly Row[], order: NonNullable<Column<Row>['order']>, descending: boolean): Row[] {
  const sign = descending ? -1 : 1;
  return rows
    .map((row) => ({ row, key: order(row) }))
    .sort((a, b) => sign * compare(a.key, b.key))
    .map(({ row }) => row);
}

function compare(a: string | number | bigint, b: string | number | bigint): number {
  if (typeof a === 'string' && typeof b === 'string') return naturalOrder(a, b);
  return a < b ? -1 : a > b ? 1 : 0;
}
