import { useMutation } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Link } from 'wouter';
import { count, linkTo, timeOf } from '../format';
import { Filters, useFilters } from '../parts/filters';
import { Fault, Page } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

export function AuditPage(): ReactElement {
  const { action, actor, session_id } = useFilters();
  const verify = useMutation({ mutationFn: () => client.verifyAudit({}, { timeoutMs: 600_000 }) });
  const { data: verdict } = verify;
  const button = (
    <button
      className="primary"
      disabled={verify.isPending}
      onClick={() => {
        verify.mutate();
      }}
    >
      {verify.isPending ? 'Verifying…' : 'Verify the chain'}
    </button>
  );
  return (
    <Page title="Audit" about="Who did what, newest first." actions={button}>
      <Fault
        error={
          verdict?.valid === false
            ? {
                message: `The chain is not valid at entry ${verdict.first_bad_entry}: ${verdict.reason}.`,
              }
            : verify.error
        }
      />
      {verdict?.valid && (
        <p role="status" className="notice">
          All {count(verdict.entries)} entries match their signed seals.
        </p>
      )}
      <Filters fields={{ action: ['Action'], actor: ['Actor'], session_id: ['Session'] }} />
      <PagedTable
        name={['audit', action, actor, session_id]}
        load={(page) => client.listAudit({ action, actor, session_id, order: 'desc', ...page })}
        empty="No entry matches."
        columns={{
          Entry: ({ sequence }) => sequence,
          Time: ({ time }) => timeOf(time),
          Action: (entry) =>
            entry.run_id ? (
              <Link href={linkTo('run', entry.run_id)}>{entry.action}</Link>
            ) : (
              entry.action
            ),
          Actor: (entry) => <span className="id">{entry.actor}</span>,
          Resource: ({ resource }) => <span className="id">{resource}</span>,
        }}
      />
    </Page>
  );
}
