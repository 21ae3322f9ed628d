import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, withQuery } from '../api/client.js';
import { useResource } from '../api/hooks.js';
import { Button } from './button.js';
import { Empty, Loaded } from './states.js';

/** What the API's lists give at a time. */
export const PAGE_SIZE = 100;

export interface ListPage<Row> {
  rows: Row[];
  /** Where the next page begins, if there may be one. */
  next: string | null | undefined;
}

interface PagedProps<Row> {
  url: string;
  /** In place of a /v1 list that goes on `after` its last id. */
  load?(url: string, cursor: string | undefined, signal: AbortSignal): Promise<ListPage<Row>>;
  refresh?: number;
  empty: ComponentChildren;
  children(rows: Row[]): ComponentChildren;
}

export function pageOf<Row>(rows: Row[], cursorOf: (row: Row) => string): ListPage<Row> {
  return { rows, next: rows.length === PAGE_SIZE ? cursorOf(rows.at(-1) as Row) : undefined };
}

async function loadById<Row>(url: string, after: string | undefined, signal: AbortSignal): Promise<ListPage<Row>> {
  return pageOf(await api.get<(Row & { id: string })[]>(withQuery(url, { after }), signal), ({ id }) => id);
}

/** A list of any length, a page at a time. It starts over when `url` changes. */
export function Paged<Row>(props: PagedProps<Row>): VNode {
  return <Pages key={props.url} {...props} />;
}

function Pages<Row>({ url, load = loadById, refresh, empty, children }: PagedProps<Row>): VNode {
  const [cursors, setCursors] = useState<string[]>([]);
  const cursor = cursors.at(-1);
  const page = useResource(`${url} ${cursor}`, { load: (_, signal) => load(url, cursor, signal), refresh });
  const next = page.data?.next;
  return (
    <>
      <Loaded resource={page}>
        {({ rows }) => (rows.length > 0 ? children(rows) : cursor ? <Empty title="That was all" /> : empty)}
      </Loaded>
      {(cursor || next) && (
        <div class="row">
          <Button small disabled={!cursor} onClick={() => setCursors(cursors.slice(0, -1))}>
            Previous
          </Button>
          <Button small disabled={!next} onClick={() => next && setCursors([...cursors, next])}>
            Next
          </Button>
          <span class="muted">Page {cursors.length + 1}</span>
        </div>
      )}
    </>
  );
}
