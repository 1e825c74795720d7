import type { ReactElement } from 'react';
import { useSearchParams } from 'wouter';
import { useSearch } from 'wouter/use-browser-location';

/** The page's filters, which live in its URL. */
export function useFilters(): Partial<Record<string, string>> {
  // The router's own hook decodes twice, which would spoil an id with a percent sign.
  return Object.fromEntries(new URLSearchParams(useSearch()));
}

/** By parameter: its label, and its choices if it is a list. */
export function Filters({
  fields,
  action = 'Filter',
}: {
  fields: Record<string, [string, string[]?]>;
  action?: string;
}): ReactElement {
  const params = useFilters();
  const setParams = useSearchParams()[1];
  return (
    <form
      className="row filters"
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        const given = [...new FormData(event.currentTarget)] as [string, string][];
        const all = Object.entries({ ...params, ...Object.fromEntries(given) });
        setParams(all.filter((entry): entry is [string, string] => Boolean(entry[1])));
      }}
    >
      {Object.entries(fields).map(([name, [label, choices]]) => {
        const value = params[name] ?? '';
        return (
          <label key={name}>
            {label}
            {choices ? (
              <select
                name={name}
                value={value}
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
