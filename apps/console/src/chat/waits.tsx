import type { Run, Wait } from '@runnel/client';
import type { ReactElement } from 'react';
import { Action } from '../parts/action';
import { Field, Form } from '../parts/form';
import { client } from '../signed-in';

function WaitCard({
  run_id,
  wait: { kind, call_id, name, input },
}: {
  run_id: string;
  wait: Wait;
}): ReactElement {
  const decide = (decision: 'approve' | 'deny') => () =>
    client.decideApproval({ run_id, call_id, decision });
  return (
    <div className="card wait" role="group" aria-label={`Waiting for ${name}`}>
      <h2>
        <code>{name}</code>{' '}
        {kind === 'approval' ? 'needs approval' : 'waits for its result from the caller'}
      </h2>
      <pre>{JSON.stringify(input, null, 2)}</pre>
      {kind === 'approval' ? (
        <div className="row">
          <Action label="Approve" act={decide('approve')} isPrimary />
          <Action label="Deny" act={decide('deny')} />
        </div>
      ) : (
        <Form
          action="Give the result"
          submit={({ output }) => client.submitToolResult({ run_id, call_id, output })}
        >
          <Field name="output" label="To answer in the caller's place" required />
        </Form>
      )}
    </div>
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
