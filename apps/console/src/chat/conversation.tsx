import type { Run } from '@runnel/client';
import { Fragment, type ReactElement } from 'react';
import { Link } from 'wouter';
import { count, linkTo, usd } from '../format';
import { Fault, Status } from '../parts/page';
import { Composer } from './composer';
import { MessageView } from './message-view';
import { useDrafts, type Chat } from './use-chat';
import { Waits } from './waits';

function RunLine({
  run: { id, status, model, usage, cost_usd, ended_at, error },
}: {
  run: Run;
}): ReactElement {
  const spent = ended_at && [
    `${count(usage.input_tokens + usage.output_tokens)} tokens`,
    usd(cost_usd),
  ];
  return (
    <>
      <Fault error={error} />
      <p className="run-line quiet">
        <Status value={status} /> {[model, spent].flat().filter(Boolean).join(' · ')}{' '}
        <Link href={linkTo('run', id)}>Details</Link>
      </p>
    </>
  );
}

export function Conversation({ chat: { session, messages, runs } }: { chat: Chat }): ReactElement {
  const { drafts, error } = useDrafts(session);
  const live = runs.filter(({ ended_at }) => ended_at === null);
  const turns = [...Map.groupBy(messages, ({ run_id }) => run_id)].map(([runId, own]) => {
    const run = runs.find(({ id }) => id === runId);
    const draft = drafts.filter(
      ({ id, run_id }) => run_id === runId && !own.some((message) => message.id === id),
    );
    return (
      <Fragment key={runId}>
        {[...own, ...draft].map((message) => (
          <MessageView
            key={message.id}
            role={'role' in message ? String(message.role) : 'assistant'}
            content={message.content}
          />
        ))}
        {run && <RunLine run={run} />}
      </Fragment>
    );
  });
  return (
    <>
      <div className="transcript" role="log" aria-label="Messages" tabIndex={0}>
        <div>
          {turns.length > 0 ? turns : <p className="empty">Nothing has been said yet.</p>}
          <Waits runs={live} />
          <Fault error={error} />
        </div>
      </div>
      {session.ended_at ? (
        <p className="composer quiet">This session has ended.</p>
      ) : (
        <Composer session_id={session.id} isBusy={live.length > 0} />
      )}
    </>
  );
}
