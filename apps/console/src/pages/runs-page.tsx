import type { Input, Run } from '@runnel/client';
import type { ReactElement } from 'react';
import { Filters, useFilters } from '../parts/filters';
import { Page } from '../parts/page';
import { RUN_COLUMNS } from '../parts/run-table';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

const STATUSES = Object.keys({
  pending: 0,
  running: 0,
  paused: 0,
  completed: 0,
  failed: 0,
  cancelled: 0,
} satisfies Record<Run['status'], 0>);

export function RunsPage(): ReactElement {
  const { status, user_id, agent_id, label, feedback } = useFilters();
  const filter = {
    ...(status === 'waiting' ? { waiting: true } : { status: status && [status] }),
    ...{ user_id, agent_id, feedback, label: label && [label] },
  } as Input<'ListAllRuns'>;
  return (
    <Page title="Runs" about="Each answer that was asked for, newest first.">
      <Filters
        fields={{
          status: ['Status', [...STATUSES, 'waiting']],
          feedback: ['Feedback', ['positive', 'negative', 'none']],
          user_id: ['User'],
          agent_id: ['Agent'],
          label: ['Label, as name=value'],
        }}
      />
      <PagedTable
        name={['runs', filter]}
        load={(page) => client.listAllRuns({ ...filter, ...page })}
        empty={Object.values(filter).some(Boolean) ? 'No run matches.' : 'No runs yet.'}
        columns={RUN_COLUMNS}
      />
    </Page>
  );
}
