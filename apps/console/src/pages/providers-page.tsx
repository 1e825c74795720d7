import type { Provider } from '@runnel/client';
import type { ReactElement, ReactNode } from 'react';
import { timeOf } from '../format';
import { Page, Status } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

export const PROVIDER_COLUMNS = {
  Provider: ({ id }) => id,
  Health: (provider) => <Status value={healthOf(provider)} />,
  Type: ({ type }) => type,
  Model: ({ model }) => model,
  Breaker: ({ health }) => health.circuit.replace('_', ' '),
  'Last error': ({ health }) => health.last_error,
  '#Failures': ({ health }) => health.consecutive_failures,
  '#Blocked until': ({ health }) => health.blocked_until && timeOf(health.blocked_until),
} satisfies Record<string, (provider: Provider) => ReactNode>;

function healthOf({ health, configured }: Provider): string {
  if (!configured) return 'no key';
  if (health.healthy) return 'healthy';
  return health.blocked_until ? 'blocked' : 'recovering';
}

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
        columns={PROVIDER_COLUMNS}
      />
    </Page>
  );
}
