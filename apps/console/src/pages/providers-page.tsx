import type { ReactElement } from 'react';
import { timeOf } from '../format';
import { Page, Status } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

export function ProvidersPage(): ReactElement {
  return (
    <Page
      title="Providers"
      about="In order of preference. Health comes from real calls; nothing is probed."
    >
      <PagedTable
        name={['providers']}
        load={(page) => client.listProviders(page)}
        empty="No provider is configured."
        columns={{
          Provider: ({ id }) => id,
          Health: ({ health, configured }) => (
            <Status
              value={
                !configured
                  ? 'no key'
                  : health.healthy
                    ? 'healthy'
                    : health.blocked_until
                      ? 'blocked'
                      : 'recovering'
              }
            />
          ),
          Type: ({ type }) => type,
          Model: ({ model }) => model,
          Breaker: ({ health }) => health.circuit.replace('_', ' '),
          'Last error': ({ health }) => health.last_error,
          '#Failures in a row': ({ health }) => health.consecutive_failures,
          '#Blocked until': ({ health }) => health.blocked_until && timeOf(health.blocked_until),
        }}
      />
    </Page>
  );
}
