import type { Run, StreamEvent } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Link } from 'wouter';
import { MessageView } from '../chat/message-view';
import { Waits } from '../chat/waits';
import { count, duration, linkTo, timeOf, usd } from '../format';
import { useFilters } from '../parts/filters';
import { Facts, Fault, Loaded, Page, Status } from '../parts/page';
import { RunStatus } from '../parts/run-table';
import { PagedTable } from '../parts/table';
import { client, signedIn } from '../signed-in';
import { ModelCalls } from './model-calls';
import { RunActions } from './run-actions';
import { messagesIn } from './run-messages';
import { spansOf } from './spans';
import { Timeline } from './timeline';
import { WorkspaceDiff } from './workspace-diff';

function Children({ run: { id, session_id } }: { run: Run }): ReactElement {
  const load = async (): Promise<{ data: Run[]; next_cursor: null }> => {
    const runs = await Array.fromAsync(client.all('ListRuns', { session_id, limit: 1000 }));
    return { data: runs.filter(({ parent_run_id }) => parent_run_id === id), next_cursor: null };
  };
  return (
    <>
      <h2>Child runs</h2>
      <PagedTable
        name={['children', id]}
        load={load}
        empty=""
        columns={{
          Agent: (child) => <Link href={linkTo('run', child.id)}>{child.agent_id}</Link>,
          Status: ({ status }) => <Status value={status} />,
          '#Cost': ({ cost_usd }) => usd(cost_usd),
        }}
      />
    </>
  );
}

function RunView({ run }: { run: Run }): ReactElement {
  const { usage, created_at, ended_at, error, cancel_reason, workspace, feedback, warnings } = run;
  const events = (run.events ?? []) as StreamEvent[];
  const spans = spansOf(run, events);
  const totalMs = (ended_at ? Date.parse(ended_at) : Date.now()) - Date.parse(created_at);
  const firstToken = spans.find((span) => span.firstToken !== undefined)?.firstToken;
  return (
    <>
      <Fault error={error && { message: `${error.code}: ${error.message}` }} />
      {warnings
        .filter(({ code }) => code !== error?.code)
        .map(({ code, message }, at) => (
          <p key={at} className="warning">{`${code}: ${message}`}</p>
        ))}
      <Facts
        facts={{
          Status: (
            <>
              <RunStatus run={run} /> {cancel_reason}
            </>
          ),
          Model: run.model,
          'First token': firstToken === undefined ? null : duration(firstToken),
          Duration: duration(totalMs),
          Tokens: `${count(usage.input_tokens)} in, ${count(usage.output_tokens)} out`,
          Cost: usd(run.cost_usd),
          Feedback:
            feedback && [feedback.score, feedback.comment].filter((one) => one !== null).join(': '),
        }}
      />
      <Waits runs={[run]} />
      <section aria-label="Conversation">
        <h2>Conversation</h2>
        <div className="card said">
          {messagesIn(events).map((said, at) => (
            <MessageView key={at} role={said.role} content={said.content} />
          ))}
        </div>
      </section>
      <ModelCalls run={run} />
      <h2>Timeline</h2>
      <Timeline spans={spans} totalMs={totalMs} />
      {run.child_run_ids.length > 0 && <Children run={run} />}
      {workspace && <WorkspaceDiff workspace={workspace} />}
      <h2>Events</h2>
      <div className="card events">
        {events.map((event) => (
          <details key={event.id}>
            <summary>
              <code>{event.type}</code>{' '}
              <span className="quiet">
                +{duration(Math.max(0, Date.parse(event.time) - Date.parse(created_at)))}
              </span>
            </summary>
            <pre>{JSON.stringify(event, null, 2)}</pre>
          </details>
        ))}
      </div>
    </>
  );
}

export function RunPage(): ReactElement {
  const { id = '' } = useFilters();
  const query = useQuery({
    queryKey: ['run', id],
    queryFn: () => client.getRun({ run_id: id, include: ['events'] }),
    gcTime: 0,
    refetchInterval: ({ state }) => (state.data?.ended_at === null ? 1000 : false),
  });
  const run = query.data;
  const jaeger = signedIn()?.jaeger_url?.replace(/\/$/, '');
  const about = run && (
    <>
      <span className="id">{id}</span>
      <br />
      {timeOf(run.created_at)}, by the agent{' '}
      <Link href={linkTo('agent', run.agent_id)}>{run.agent_id}</Link> at version{' '}
      {run.agent_version}, in <Link href={linkTo('session', run.session_id)}>its session</Link>
      {run.parent_run_id && (
        <>
          , under <Link href={linkTo('run', run.parent_run_id)}>its parent</Link>
        </>
      )}
    </>
  );
  const trace = jaeger && run?.trace_id && (
    <a href={`${jaeger}/trace/${run.trace_id}`} target="_blank" rel="noreferrer">
      Trace in Jaeger
    </a>
  );
  return (
    <Page
      title="Run"
      about={about}
      actions={
        run && (
          <>
            {trace}
            <RunActions key={id} run={run} />
          </>
        )
      }
    >
      <Loaded query={query}>{(data) => <RunView key={id} run={data} />}</Loaded>
    </Page>
  );
}
