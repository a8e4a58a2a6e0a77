import type { ComponentChildren } from "preact";

export interface Column<T> {
  readonly label: string;
  readonly cell: (row: T) => ComponentChildren;
  /** In place of the label, such as a button that sorts. */
  readonly head?: ComponentChildren;
  readonly sorted?: "ascending" | "descending" | undefined;
  /** `name` leads the row's card on a phone, where `extra` is left out. `text` wraps. */
  readonly kind?: "pick" | "name" | "text" | "extra" | "actions";
}

interface Props<T> {
  readonly label: string;
  readonly rows: readonly T[];
  readonly keyOf: (row: T, index: number) => string | number;
  readonly columns: readonly (Column<T> | false)[];
}

export function Table<T>({ label, rows, keyOf, columns: offered }: Props<T>) {
  const columns = offered.filter((column) => column !== false);
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {columns.map(({ label, head, sorted, kind }) => (
            <th key={label} scope="col" class={kind} aria-sort={sorted}>
              {head ?? <span class={kind === "actions" ? "unseen" : "label"}>{label}</span>}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, index) => (
          <tr key={keyOf(row, index)}>
            {columns.map(({ label, cell, kind }) => (
              <td key={label} class={kind} data-label={label}>
                <div class="cell">{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
