import { useQuery } from '@tanstack/react-query';
import { useState, type ReactElement, type ReactNode } from 'react';
import { Loaded } from './page';

interface TableProps<Row> {
  /** By heading. One that starts with "#" holds numbers. */
  columns: Record<string, (row: Row) => ReactNode>;
  empty: string;
}

export function Table<Row extends object>({
  rows,
  columns,
  empty,
}: TableProps<Row> & { rows: Row[] }): ReactElement {
  if (rows.length === 0) return <p className="empty">{empty}</p>;
  const cells = Object.entries(columns).map(([name, show]) => ({
    name: name.replace('#', ''),
    show,
    className: name.startsWith('#') ? 'number' : undefined,
  }));
  return (
    <div className="card list">
      <table>
        <thead>
          <tr>
            {cells.map(({ name, className }) => (
              <th key={name} className={className}>
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, at) => (
            // A row that moves while it asks for a confirmation must take that question along.
            <tr key={'id' in row ? String(row.id) : at}>
              {cells.map(({ name, show, className }) => (
                <td key={name} className={className} data-name={name}>
                  {show(row) ?? <span className="quiet">–</span>}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

interface PagedProps<Row> extends TableProps<Row> {
  name: unknown[];
  load: (page: {
    cursor?: string;
    limit: number;
  }) => Promise<{ data: Row[]; next_cursor: string | null }>;
}

export function PagedTable<Row extends object>(props: PagedProps<Row>): ReactElement {
  // Another filter starts again at the first page.
  return <Pages key={JSON.stringify(props.name)} {...props} />;
}

function Pages<Row extends object>({ name, load, ...table }: PagedProps<Row>): ReactElement {
  const [cursors, setCursors] = useState<string[]>([]);
  const cursor = cursors.at(-1);
  const query = useQuery({
    queryKey: [...name, cursor],
    queryFn: () => load({ cursor, limit: 50 }),
    refetchInterval: 5000,
  });
  return (
    <Loaded query={query}>
      {({ data, next_cursor }) => (
        <>
          <Table rows={data} {...table} />
          <p className="row">
            {cursor && (
              <button
                onClick={() => {
                  setCursors(cursors.slice(0, -1));
                }}
              >
                Previous
              </button>
            )}
            {next_cursor && (
              <button
                onClick={() => {
                  setCursors([...cursors, next_cursor]);
                }}
              >
                Next
              </button>
            )}
          </p>
        </>
      )}
    </Loaded>
  );
}
