import type { ReactElement } from 'react';
import { useSearchParams } from 'wouter';

/** The page's filters, which live in its URL. */
export function useFilters(): Partial<Record<string, string>> {
  return Object.fromEntries(useSearchParams()[0]);
}

/** By parameter: its label, and its choices if it has any. */
export function Filters({
  fields,
  action = 'Filter',
}: {
  fields: Record<string, [string, string[]?]>;
  action?: string;
}): ReactElement {
  const [params, setParams] = useSearchParams();
  return (
    <form
      className="row filters"
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        const given = [...new FormData(event.currentTarget)] as [string, string][];
        setParams(Object.fromEntries(given.filter(([, value]) => value !== '')));
      }}
    >
      {Object.entries(fields).map(([name, [label, choices]]) => {
        const value = params.get(name) ?? '';
        return (
          <label key={name}>
            {label}
            {choices ? (
              <select
                name={name}
                defaultValue={value}
                onChange={(event) => event.currentTarget.form?.requestSubmit()}
              >
                <option value="">any</option>
                {choices.map((choice) => (
                  <option key={choice}>{choice}</option>
                ))}
              </select>
            ) : (
              <input key={value} name={name} defaultValue={value} autoComplete="off" />
            )}
          </label>
        );
      })}
      <button>{action}</button>
    </form>
  );
}
