import type { ComponentChildren, VNode } from 'preact';
import { classes } from './format.js';

export interface Column<Row> {
  header: string;
  cell(row: Row): ComponentChildren;
  /** `number` is set to the right. So is `actions`, whose header only screen readers get. */
  kind?: 'number' | 'actions';
}

interface TableProps<Row> {
  /** For screen readers. */
  label: string;
  columns: Column<Row>[];
  rows: readonly Row[];
  rowKey(row: Row): string | number;
}

/** Where it is narrow, each row becomes a block under its first cell. */
export function Table<Row>({ label, columns, rows, rowKey }: TableProps<Row>): VNode {
  return (
    <div class="table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ header, kind }) => (
              <th key={header} scope="col" class={kind}>
                <span class={classes(kind === 'actions' && 'visually-hidden')}>{header}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={rowKey(row)}>
              {columns.map(({ header, kind, cell }) => (
                <td key={header} class={kind} data-label={header}>
                  <div>{cell(row)}</div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
