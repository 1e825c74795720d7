import type { Run, Wait } from '@runnel/client';
import { useMutation } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Fault } from '../parts/page';
import { client } from '../signed-in';

function WaitCard({
  run_id,
  wait: { kind, call_id, name, input },
}: {
  run_id: string;
  wait: Wait;
}): ReactElement {
  const decide = useMutation({
    mutationFn: (decision: 'approve' | 'deny') =>
      client.decideApproval({ run_id, call_id, decision }),
  });
  return (
    <section className="card wait" aria-label={`Waiting for ${name}`}>
      <h2>
        <code>{name}</code>{' '}
        {kind === 'approval' ? 'needs approval' : 'waits for its result from the caller'}
      </h2>
      <pre>{JSON.stringify(input, null, 2)}</pre>
      <Fault error={decide.error} />
      {kind === 'approval' && (
        <div className="row">
          <button
            className="primary"
            disabled={decide.isPending}
            onClick={() => {
              decide.mutate('approve');
            }}
          >
            Approve
          </button>
          <button
            disabled={decide.isPending}
            onClick={() => {
              decide.mutate('deny');
            }}
          >
            Deny
          </button>
        </div>
      )}
    </section>
  );
}

/** A wait for a child is shown as that child's own. */
export function Waits({ runs }: { runs: Run[] }): ReactElement[] {
  return runs.flatMap(({ id, waiting_for }) =>
    waiting_for
      .filter(({ kind }) => kind !== 'child_run')
      .map((wait) => <WaitCard key={wait.call_id} run_id={id} wait={wait} />),
  );
}
