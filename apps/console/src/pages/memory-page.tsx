import type { ReactElement } from 'react';
import { shortened, textOf, timeOf } from '../format';
import { Action } from '../parts/action';
import { Filters, useFilters } from '../parts/filters';
import { Page } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

export function MemoryPage(): ReactElement {
  const { query, user_id, kind } = useFilters();
  return (
    <Page
      title="Memory"
      about={query ? 'The best matches first.' : 'Newest first. Ask a question to search.'}
    >
      <Filters
        fields={{ query: ['Question'], user_id: ['User'], kind: ['Kind'] }}
        action="Search"
      />
      <PagedTable
        name={['memories', query, user_id, kind]}
        load={(page) => client.listMemories({ query, user_id, kind, ...page })}
        empty={
          (query ?? user_id ?? kind) ? 'No memory matches.' : 'Nothing has been remembered yet.'
        }
        columns={{
          Content: ({ content }) => (
            <span className="prose">{shortened(textOf(content), 600)}</span>
          ),
          Kind: (memory) => (memory.pinned ? `${memory.kind}, pinned` : memory.kind),
          Scope: ({ scope }) =>
            Object.entries(scope)
              .map(([key, id]) => `${key.replace('_id', '')} ${id}`)
              .join(', ') || null,
          '#Made': ({ created_at }) => timeOf(created_at),
          '#Expires': ({ expires_at }) => expires_at && timeOf(expires_at),
          '#Actions': ({ id, content }) => (
            <Action
              label="Erase"
              target={shortened(textOf(content), 60)}
              warning={`Erase the memory “${shortened(textOf(content))}”? It cannot be brought back.`}
              act={() => client.forgetMemory({ memory_id: id })}
            />
          ),
        }}
      />
    </Page>
  );
}
