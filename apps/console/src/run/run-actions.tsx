import type { Run, StreamEvent } from '@runnel/client';
import type { ReactElement } from 'react';
import { useLocation } from 'wouter';
import { linkTo } from '../format';
import { Action } from '../parts/action';
import { client } from '../signed-in';
import { retry } from './retry';

export function RunActions({ run }: { run: Run }): ReactElement {
  const [, navigate] = useLocation();
  const { id: run_id, session_id, ended_at, parent_run_id, purpose } = run;
  const events = (run.events ?? []) as StreamEvent[];
  const [first] = events;
  if (!ended_at) return <Action label="Cancel" act={() => client.cancelRun({ run_id })} />;
  // Only a turn of the conversation has a place in it to go back to.
  if ((parent_run_id ?? purpose) || first?.type !== 'run.requested') return <></>;
  return (
    <>
      <Action
        label="Retry"
        warning="Ask this again, with the agent as it is now? The model and its tools are called and charged again. A session's last turn is replaced; any other is retried in a fork."
        act={async () => {
          const again = await retry(run, { sequence: first.sequence ?? 1, data: first.data });
          navigate(linkTo('run', again.id));
        }}
      />
      <Action
        label="Fork"
        act={async () => {
          // A label or feedback may have come after later turns.
          const ending = events.find(({ type }) => type === `run.${run.status}`);
          const fork = await client.forkSession({ session_id, sequence: ending?.sequence });
          navigate(linkTo('session', fork.id));
        }}
      />
    </>
  );
}
